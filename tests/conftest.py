import gc

from hypothesis import settings

# The same examples on every run, and no deadline: timings are not for tests to judge.
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=30)
settings.load_profile("seeded")


def pytest_runtest_setup():
    """napari collects garbage whenever a layer goes. Spare it the visit to every module."""
    gc.freeze()


def pytest_collection_modifyitems(items):
    """Start with the few slow files, or they would come last and leave a core idle."""
    items.sort(key=lambda item: item.path.parent.name not in ("widgets", "notebooks"))
