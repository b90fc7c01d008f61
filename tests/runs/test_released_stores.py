"""Stores that the first release wrote, with its record and its plan: see stores/make.py."""

import zipfile
from pathlib import Path

import numpy as np
import pytest

import tensorfill
from tensorfill import formats

OPTIONS = {"missing_value": 0, "tile": (4, 12, 12)}


@pytest.fixture
def stores(tmp_path):
    with zipfile.ZipFile(Path(__file__).with_name("stores") / "record-1.zip") as archive:
        archive.extractall(tmp_path)
    return tmp_path


def test_a_finished_store_opens_and_its_plan_still_runs(stores):
    record = formats.read_record(stores / "finished.zarr")
    report = tensorfill.Report.from_dict(record["report"])
    assert (record["format"], report.plan["version"], report.filled) == (1, 1, 36)
    tensorfill.complete_file(stores / "source.zarr", stores / "a.zarr", plan=report.plan, **OPTIONS)
    then, now = (
        tensorfill.open(stores / name).data.compute() for name in ("finished.zarr", "a.zarr")
    )
    np.testing.assert_allclose(now.astype(int), then.astype(int), atol=1)


def test_an_unfinished_store_is_never_mixed_with_new_tiles(stores, contents, solves):
    files, before = (stores / "source.zarr", stores / "unfinished.zarr"), contents(stores)
    with pytest.raises(tensorfill.InputError, match="is unfinished"):
        tensorfill.open(files[1])
    with pytest.raises(tensorfill.InputError, match=r"another release.*that release.*--overwrite"):
        tensorfill.complete_file(*files, **OPTIONS)
    assert contents(stores) == before
    tensorfill.complete_file(*files, overwrite=True, method="smooth", **OPTIONS)
    assert len(solves) == 3
