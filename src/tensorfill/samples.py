"""Small images with known damage, for trying things out. Nothing is downloaded."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from tensorfill.errors import InputError

HAIRY_FRAME, DROPPED_FRAME = 5, 8  # of the time-lapse
_TISSUE_CREDIT = (
    "Real: colonic glands stained for FHL2, from the Center for Microscopy And Molecular"
    " Imaging, as scikit-image ships them (no known copyright restrictions)."
)


@dataclass(frozen=True)
class Sample:
    """An intact image, and the damage to do to it.

    Attributes
    ----------
    truth
        The intact image.
    missing
        True where the image is damaged; of the image's shape.
    axes
        One letter for each axis.
    scale
        The step along each axis.
    credit
        Where the image comes from.
    units
        The unit of each step, where it is known.
    ignore
        True where there is nothing to measure, and so nothing to fill; of the image's shape.
    """

    truth: np.ndarray
    missing: np.ndarray
    axes: str
    scale: tuple[float, ...]
    credit: str
    units: tuple[str, ...] | None = None
    ignore: np.ndarray | None = None

    @property
    def damaged(self) -> np.ndarray:
        """A copy of the image with zeros where it is damaged."""
        return np.where(self.missing, self.truth.dtype.type(0), self.truth)

    def rmse(self, filled: np.ndarray) -> float:
        """Return the root mean square error of a fill, over the damaged entries."""
        errors = np.asarray(filled)[self.missing].astype(float) - self.truth[self.missing]
        return float(np.sqrt(np.mean(errors**2)))

    def best_linear(self) -> np.ndarray:
        """Return linear interpolation at its best: the truth picks its axis for each kind of gap.

        Gaps that are the same in every plane come first, and lost planes last.
        """
        missing, best = self.missing, self.damaged.astype(float)
        unknown = missing.copy() if self.ignore is None else missing | self.ignore
        planes = missing & missing.all(tuple(range(1, missing.ndim)), keepdims=True)
        fixed = missing.all(0) & ~planes
        for kind in filter(np.any, (fixed, missing & ~planes & ~fixed, planes)):
            fills = [interpolated(best, unknown, axis)[kind] for axis in range(missing.ndim)]
            best[kind] = min(fills, key=lambda fill: np.sum((fill - self.truth[kind]) ** 2))
            unknown[kind] = False
        return best


def interpolated(data: np.ndarray, missing: np.ndarray, axis: int) -> np.ndarray:
    """Return the baseline: linear interpolation along an axis, and the mean in an empty line."""
    filled = np.where(missing, data[~missing].mean(), data)
    lines, gaps = np.moveaxis(filled, axis, -1), np.moveaxis(missing, axis, -1)
    for index in map(tuple, np.argwhere(gaps.any(-1) & ~gaps.all(-1))):
        line, gap = lines[index], gaps[index]
        line[gap] = np.interp(np.flatnonzero(gap), np.flatnonzero(~gap), line[~gap])
    return filled


def timelapse(*, colour: bool = False) -> Sample:
    """Real tissue (11, 192, 256) in simulated motion, behind dust, with a hair and a lost frame."""
    from scipy.ndimage import gaussian_filter, map_coordinates

    random = np.random.default_rng(3)
    photograph = _photograph("ihc.png")[..., :3].astype(np.float32)
    scene = photograph if colour else photograph.mean(-1, keepdims=True)
    count, plane = 11, (192, 256)
    grid = np.indices(plane, np.float32)
    bend = gaussian_filter(random.normal(size=(2, *plane)), (0, 40, 40), mode="wrap")
    frames = np.empty((count, *plane, scene.shape[-1]))
    for time in range(count):
        # The stage drifts on a curve, and the tissue stretches by about a pixel a frame.
        drift = np.array([110 + 3.3 * time + 0.1 * time**2, 50 + 6.4 * time])[:, None, None]
        places = grid + drift + (time - count // 2) * bend / bend.std()
        for channel in range(scene.shape[-1]):
            frames[time, ..., channel] = map_coordinates(scene[..., channel], places, order=3)
    truth = np.clip(np.rint(random.normal(frames, 2)), 0, 255).astype(np.uint8)
    missing = np.zeros((count, *plane), bool)
    for centre, radii in (((100, 36), (9, 11)), ((152, 150), (11, 8)), ((128, 214), (10, 10))):
        missing |= _ball(plane, centre, radii)
    rows, columns = grid
    hair = np.abs(rows - 122 + 0.55 * (columns - 80) - 9 * np.sin(columns / 14)) < 5.5
    missing[HAIRY_FRAME] |= hair & (np.abs(columns - 150) < 70)
    missing[DROPPED_FRAME] = True
    credit = f"{_TISSUE_CREDIT} The motion and the camera's noise are simulated."
    if colour:
        return Sample(truth, np.repeat(missing[..., None], 3, -1), "TYXS", (1.0,) * 4, credit)
    return Sample(truth[..., 0], missing, "TYX", (1.0,) * 3, credit)


def mri() -> Sample:
    """A real brain scan (24, 96, 80) that has lost a slice, some scan lines and two patches."""
    path = _shipped("nibabel", "tests/data/example4d.nii.gz", extra="nifti")
    import nibabel

    scan = nibabel.Nifti1Image.from_filename(path)
    truth = np.ascontiguousarray(np.asarray(scan.dataobj)[24:104, ::-1, :, 0].T)
    missing = _ball(truth.shape, (11, 34, 28), (2.5, 7, 7))
    missing |= _ball(truth.shape, (12, 62, 52), (1.5, 5, 8))
    missing[6] = True
    for plane, row in ((11, 20), (11, 48), (11, 49), (11, 74), (15, 40), (18, 57), (18, 58)):
        missing[plane, row] = True
    scale = tuple(round(float(step), 3) for step in scan.header.get_zooms()[2::-1])
    credit = "Real: the first volume of example4d.nii.gz, an MRI series that NiBabel ships (MIT)."
    return Sample(truth, missing, "ZYX", scale, credit, ("mm",) * 3)


def microscopy() -> Sample:
    """A real stained section (256, 256, 3) under dust and two scratches."""
    truth = np.ascontiguousarray(_photograph("ihc.png")[64:320, 32:288, :3])
    plane = truth.shape[:2]
    random = np.random.default_rng(0)
    rows, columns = np.indices(plane)
    spoilt = np.abs(rows - 40 - 0.55 * columns - 6 * np.sin(columns / 25)) < 1.6
    spoilt |= (np.abs(columns - 200 + 0.5 * rows) < 1.2) & (rows > 90)
    for _ in range(24):
        spoilt |= _ball(plane, random.uniform(8, 248, 2), random.uniform(2, 5, 2))
    return Sample(truth, np.repeat(spoilt[..., None], 3, -1), "YXS", (1.0,) * 3, _TISSUE_CREDIT)


def hyperspectral() -> Sample:
    """A generated scene (40, 80, 80) from a line scanner with dead detectors and a lost band."""
    from scipy.ndimage import gaussian_filter

    random = np.random.default_rng(1)
    bands, side, materials = 40, 80, 6
    spectra = gaussian_filter(random.normal(size=(materials, bands)), (0, 3))
    spectra = np.exp(0.5 * spectra / spectra.std())
    fields = gaussian_filter(random.normal(size=(materials, side, side)), (0, 5, 5))
    shares = np.exp(5 * fields / fields.std())
    relief = gaussian_filter(random.normal(size=(side, side)), 1)
    shares *= (1 + 0.1 * relief / relief.std()) / shares.sum(0)
    truth = random.poisson(2000 * np.tensordot(spectra, shares, (0, 0))).astype(np.uint16)
    missing = np.broadcast_to(random.random((bands, 1, side)) < 0.08, truth.shape).copy()
    missing[27] = True
    credit = "Generated: six materials with smooth spectra, mixed, with photon noise."
    return Sample(truth, missing, "CYX", (1.0,) * 3, credit)


def video() -> Sample:
    """A generated video (30, 96, 96) from a fixed camera, with a dropped frame and lost blocks."""
    random = np.random.default_rng(2)
    scene = _photograph("camera.png")[32:416, 96:480].reshape(96, 4, 96, 4).mean((1, 3))
    frames = np.repeat(scene[None], 30, 0)
    time, rows, columns = np.indices(frames.shape)
    for row, column, down, right, grey in ((78, 6, -0.3, 2.6, 245), (8, 88, 1.2, -1.4, 15)):
        distance = np.hypot(rows - row - down * time, columns - column - right * time)
        frames += np.clip(5.5 - distance, 0, 1) * (grey - frames)
    truth = np.clip(np.rint(random.normal(frames, 1.5)), 0, 255).astype(np.uint8)
    missing = (random.random((30, 12, 12)) < 0.04).repeat(8, 1).repeat(8, 2)
    missing[20] = True
    credit = "Generated: two balls that cross scikit-image's photograph by Lav Varshney (CC0)."
    return Sample(truth, missing, "TYX", (1.0,) * 3, credit)


def sea() -> Sample:
    """Generated sea temperatures (20, 80, 100) on twenty days, under clouds and beside a coast."""
    from scipy.ndimage import gaussian_filter

    random = np.random.default_rng(4)

    def field(shape: tuple[int, ...], widths: tuple[float, ...]) -> np.ndarray:
        values = gaussian_filter(random.normal(size=shape), widths)
        return values / values.std()

    shape = days, height, width = 20, 80, 100
    rows, columns = np.indices((height, width))
    eddies = np.tensordot(field((days, 5), (2, 0)), field((5, height, width), (0, 5, 5)), 1)
    front = np.tanh((rows - 40 - 9 * np.sin(columns / 11 + np.arange(days)[:, None, None] / 5)) / 5)
    truth = random.normal(18 + 1.5 * front + 0.3 * eddies, 0.03).astype(np.float32)
    land = np.broadcast_to(columns + 0.5 * rows + 5 * field((height, width), (5, 5)) < 34, shape)
    clouds = field(shape, (0, 6, 8)) + 0.15 * field(shape, (0, 1, 1)) > 0.6
    credit = "Generated: a meandering front and eddies, in degrees Celsius."
    truth[land] = np.nan
    return Sample(truth, clouds & ~land, "TYX", (1.0,) * 3, credit, ignore=land.copy())


def _ball(
    shape: Sequence[int], centre: Sequence[float] | np.ndarray, radii: Sequence[float] | np.ndarray
) -> np.ndarray:
    offsets = (np.moveaxis(np.indices(shape), 0, -1) - centre) / radii
    return (offsets**2).sum(-1) <= 1


def _photograph(name: str) -> np.ndarray:
    # Read directly: skimage.data would download a file that it found absent.
    path = _shipped("skimage", f"data/{name}", extra="gui")
    import imageio.v3

    return imageio.v3.imread(path)


def _shipped(package: str, name: str, *, extra: str) -> Path:
    """Find a file inside an installed package."""
    spec = find_spec(package)
    path = Path(spec.origin).parent / name if spec and spec.origin else None
    if path is None or not path.is_file():
        raise InputError(
            f"This sample is made from {package}/{name}, which is not installed."
            f" Install tensorfill with its {extra!r} extra."
        )
    return path
