import pickle
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from tensorfill import regions
from tensorfill.cache import Cache

SHAPE = (9, 12)
spans = (st.lists(st.integers(0, n), min_size=2, max_size=2, unique=True) for n in SHAPE)
boxes = st.tuples(*(span.map(lambda ends: slice(*sorted(ends))) for span in spans))


def marked(region):
    marks = np.zeros(SHAPE, bool)
    marks[region] = True
    return marks


@settings(derandomize=True, deadline=None, max_examples=60)
@given(boxes, boxes, st.tuples(st.integers(1, 5), st.integers(1, 5)))
def test_the_arithmetic_of_boxes_is_that_of_their_masks(first, second, step):
    assert regions.volume(regions.common(first, second)) == (marked(first) & marked(second)).sum()
    both = regions.around([first, second])
    assert marked(first)[both][regions.inside(first, both)].all()
    assert regions.moved(regions.inside(first, both), regions.corner(both)) == first
    pieces = list(regions.split(first, step))
    np.testing.assert_array_equal(sum(map(marked, pieces)), marked(first))
    for piece in pieces:
        assert regions.common(regions.block_at(regions.corner(piece), step, SHAPE), first) == piece


def test_a_cache_drops_what_was_used_longest_ago():
    cache = Cache(6, len)
    for word in ("aa", "bb", "aa", "ccc"):
        assert cache.get(word, word.upper) == word.upper()
    assert [cache.peek(word) for word in ("aa", "bb", "ccc")] == ["AA", None, "CCC"]
    assert "aa" not in pickle.loads(pickle.dumps(cache))


def test_threads_that_want_one_value_make_it_once():
    cache, made, together = Cache(1), [], threading.Barrier(4)

    def want(_):
        together.wait()
        return cache.get("key", lambda: made.append(together.n_waiting) or len(made))

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(want, range(4))) == [1] * 4
