from dataclasses import dataclass

import numpy as np
import pytest
import zarr

from tensorfill.in_memory import completion


@dataclass(frozen=True)
class Scene:
    truth: np.ndarray
    missing: np.ndarray

    @property
    def damaged(self):
        return np.where(self.missing, np.nan, self.truth).astype(np.float32)

    def rmse(self, filled):
        return np.sqrt(np.mean((np.asarray(filled) - self.truth)[self.missing] ** 2))


@pytest.fixture
def scene():
    """Slow waves with a spread of about 10, and a tenth of the voxels lost."""
    y, x, band = np.ogrid[:48, :60, :5]
    truth = 50 + 12 * np.sin(y / 7 + band / 4) + 8 * np.cos(x / 9)
    return Scene(truth.astype(np.float32), np.random.default_rng(0).random(truth.shape) < 0.1)


@pytest.fixture
def source(tmp_path, scene):
    """The damaged scene as a zarr store."""
    zarr.create_array(tmp_path / "in.zarr", data=scene.damaged, chunks=(16, 20, 5))
    return tmp_path / "in.zarr"


@pytest.fixture
def solves(monkeypatch):
    """The shapes of the tiles that this process solves."""
    shapes, estimate_gaps = [], completion.estimate_gaps

    def counted(data, *arguments, **options):
        shapes.append(data.shape)
        return estimate_gaps(data, *arguments, **options)

    monkeypatch.setattr(completion, "estimate_gaps", counted)
    return shapes


@pytest.fixture
def contents():
    """A function that returns every file under a folder, with its bytes."""
    return lambda folder: {
        str(path.relative_to(folder)): path.is_file() and path.read_bytes()
        for path in sorted(folder.rglob("*"))
    }
