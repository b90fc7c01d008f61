"""The loops of `patch`, as `compiled` runs them."""

import numpy as np
import pytest
from scenes import cells, scattered

import tensorfill
from tensorfill import compiled
from tensorfill.compiled.warming import modules_with_loops
from tensorfill.solvers.local.patches import kernels
from tensorfill.solvers.local.patches.kernels import assignment


@pytest.mark.parametrize("sums", [np.zeros(4), np.zeros(8, np.float32)[::2]])
def test_an_array_of_another_kind_is_refused(sums):
    where = np.zeros(4, np.uint64), np.zeros((1, 1), np.uint64)
    with pytest.raises(TypeError, match="No matching definition"):
        assignment.patch_sums(np.ones(1, np.float32), *where, sums)


def test_the_method_waits_for_every_module_of_its_loops():
    found = {name for name in modules_with_loops() if name.startswith(kernels.__name__)}
    assert found == set(kernels.MODULES)


@pytest.mark.parametrize("method", ["patch", "envelope"])
def test_a_fill_can_be_cancelled_while_its_loops_compile(monkeypatch, method):
    asked = []
    monkeypatch.setattr(compiled, "ready", lambda *modules, timeout: asked.append(timeout))

    def progress(_):
        if len(asked) > 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        tensorfill.complete(
            cells((4, 16, 16)), scattered((4, 16, 16), 0.3), method=method, progress=progress
        )
    assert max(asked) <= 0.1
