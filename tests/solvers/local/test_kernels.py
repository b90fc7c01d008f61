"""The two ways to run the compiled loops, and the file of machine code."""

import sys

import numpy as np
import pytest
from scenes import cells, scattered

import tensorfill
from tensorfill.solvers.local.patches import kernels
from tensorfill.solvers.local.patches.kernels import native

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="Only numba runs them elsewhere.")


def test_numba_gives_what_the_stored_code_gives(monkeypatch):
    truth, missing = cells((8, 24, 24)), scattered((8, 24, 24), 0.6)
    options = {"method": "patch", "shape": (3, 3, 3), "motion_axes": (0, 1, 2), "rounds": 2}
    stored = tensorfill.complete(truth, missing, **options).data
    loops = kernels.through_numba()
    monkeypatch.setattr(kernels, "run", lambda name, *arguments: loops[name](*arguments))
    np.testing.assert_allclose(
        tensorfill.complete(truth, missing, **options).data, stored, atol=1e-3
    )


def test_a_damaged_file_is_built_again_where_it_can_be_written(monkeypatch, tmp_path):
    assert native.load()
    code, builds = next(filter(None, map(native._read, native._places()))), []
    (tmp_path / "file").touch()
    places = [tmp_path / "file" / "loops.o", tmp_path / "cache" / "loops.o"]
    monkeypatch.setattr(native, "_places", lambda: places)
    monkeypatch.setattr(native, "_build", lambda: builds.append(code) or code)
    assert native.load()
    assert native.load()
    assert len(builds) == 1
    places[1].write_bytes(places[1].read_bytes()[:-9])
    assert native.load()
    assert len(builds) == 2


def test_a_failed_build_leaves_the_work_to_numba(monkeypatch, tmp_path):
    monkeypatch.setattr(native, "_places", lambda: [tmp_path / "loops.o"])
    monkeypatch.setattr(sys, "executable", str(tmp_path / "absent"))
    assert native.load() is None


@pytest.mark.parametrize("sums", [np.zeros(4), np.zeros(8, np.float32)[::2]])
def test_an_array_of_another_kind_is_refused(sums):
    where = np.zeros(4, np.uint64), np.zeros((1, 1), np.uint64)
    with pytest.raises(TypeError, match="contiguous"):
        kernels.run("patch_sums", np.ones(1, np.float32), *where, sums)
