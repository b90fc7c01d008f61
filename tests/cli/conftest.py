from types import SimpleNamespace

import numpy as np
import pytest
import tifffile

from tensorfill.cli import main


@pytest.fixture
def run(capsys):
    """Run a command line, given as one string and any words that have spaces."""

    def run(line, *words, status=0):
        with pytest.raises(SystemExit) as exit:
            main([*line.split(), *words])
        out, err = capsys.readouterr()
        assert exit.value.code == status, err
        return SimpleNamespace(out=out, err=err)

    return run


@pytest.fixture
def stack(tmp_path, monkeypatch):
    """in.tif has zeros where mask.npy is True: a lost slice and a bad column."""
    monkeypatch.chdir(tmp_path)
    z, y, x = np.ogrid[:8, :20, :24]
    noise = np.random.default_rng(0).normal(0, 2, (8, 20, 24))
    truth = np.rint(500 + 3 * z + 30 * np.sin(y / 5) * np.cos(x / 6) + noise).astype(np.uint16)
    missing = np.zeros(truth.shape, bool)
    missing[3] = missing[6, :, 9] = True
    damaged = np.where(missing, 0, truth)
    tifffile.imwrite("in.tif", damaged, imagej=True, metadata={"axes": "ZYX", "spacing": 0.4})
    np.save("mask.npy", missing)
    return SimpleNamespace(truth=truth, missing=missing, damaged=damaged)
