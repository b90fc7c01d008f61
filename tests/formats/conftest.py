import pickle

import numpy as np
import pytest

from tensorfill import InputError


@pytest.fixture
def noise():
    def make(*shape, dtype="uint16"):
        return np.random.default_rng(0).integers(1, 120, shape).astype(dtype)

    return make


@pytest.fixture
def holds():
    """Check an image's values: whole, after pickling, and in a part that starts inside chunks."""

    def check(image, expected):
        assert image.dtype == expected.dtype.newbyteorder("=")
        copy = pickle.loads(pickle.dumps(image))
        np.testing.assert_array_equal(copy.data.compute(), expected)
        part = tuple(slice(size // 3, size - size // 4) for size in expected.shape)
        np.testing.assert_array_equal(copy.stored[part], expected[part])

    return check


@pytest.fixture
def refused():
    """Check that a call fails with one line that has the given words."""

    def check(words, function, *args, **options):
        with pytest.raises(InputError, match=words) as caught:
            function(*args, **options)
        assert "\n" not in str(caught.value)

    return check
