"""Show the most damaged slices of a file that was filled: damaged, filled and mask."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import permutations
from pathlib import Path
from tempfile import TemporaryDirectory

import dask.array as da
import numpy as np

from tensorfill import formats
from tensorfill.cli import picture
from tensorfill.errors import InputError
from tensorfill.inputs.axes import UNKNOWN
from tensorfill.inputs.image_plane import image_plane

_ROWS = 3


def check_picture(path: str, others: Sequence[str | None], overwrite: bool) -> None:
    """Refuse, before any work, a picture that cannot be written or would replace another file."""
    picture.require_pillow()
    place = Path(path).resolve()
    if place.suffix.lower() != ".png":
        raise InputError(f"The preview {path} must be named FILE.png.")
    for other in filter(None, others):
        taken = Path(other).resolve()
        if place.is_relative_to(taken) or (
            place.exists() and taken.exists() and place.samefile(taken)
        ):
            raise InputError(
                f"The preview {path} would be written over or into {other}. Rename it."
            )
    if not place.parent.is_dir() or not os.access(place.parent, os.W_OK):
        raise InputError(f"The preview's folder {place.parent} does not exist or is read-only.")
    if place.is_dir():
        raise InputError(f"The preview {path} is a folder. Choose another name.")
    if place.exists() and not overwrite:
        raise InputError(f"The preview {path} exists. Add --overwrite to replace it.")


@contextmanager
def mask_path(save_mask: str | None, preview: str | None) -> Iterator[str | None]:
    """Give the path for the mask of estimates: the user's, or a temporary one for the preview."""
    if preview is None or save_mask is not None:
        yield save_mask
        return
    # Beside the preview, where a cluster's workers can reach it as they reach the target.
    with TemporaryDirectory(prefix=".tensorfill-", dir=Path(preview).resolve().parent) as folder:
        yield str(Path(folder) / "mask.zarr")


def draw_result(path: str, source: formats.Image, target: str, mask: str) -> None:
    """Draw what was written, as it reads back."""
    filled, marks = (_laid_like(formats.open_image(name), source) for name in (target, mask))
    letters = source.axes or UNKNOWN * len(source.shape)
    plane = image_plane(source.shape, letters)
    rgb = letters.find("S") if source.axes else len(letters) - 1
    colours = [rgb] if rgb >= 0 and rgb not in plane and source.shape[rgb] in (3, 4) else []
    others = [axis for axis in range(len(letters)) if axis not in (*plane, *colours)]
    shown = sorted(plane, key=lambda axis: letters[axis] == "X")
    damaged, filled, marks = (
        array.transpose([*others, *shown, *colours])[..., : 3 if colours else None]
        for array in (source.data, filled, marks != 0)
    )
    marks = marks.any(-1) if colours else marks
    counts = np.asarray(marks.sum((-2, -1)))
    rows = []
    for index in _most_damaged(counts, marks.shape[-2] * marks.shape[-1]):
        window = _window(marks[index])
        before, after, gaps = (np.asarray(a[(*index, *window)]) for a in (damaged, filled, marks))
        places = [
            f"{_name(letters, axis)} {at}"
            for axis, at in zip(others, index, strict=True)
            if source.shape[axis] > 1
        ]
        if gaps.shape != marks.shape[-2:]:
            places.append(f"from ({window[0].start}, {window[1].start})")
        rows.append(
            picture.Row(
                ", ".join(places), {"damaged": before, "filled": after, "mask": gaps}, after
            )
        )
    picture.save(path, rows)


def _name(letters: str, axis: int) -> str:
    return f"axis {axis}:" if letters[axis] == UNKNOWN else letters[axis]


def _laid_like(written: formats.Image, source: formats.Image) -> da.Array:
    """Undo a format's order of axes: of the orders that fit, prefer one whose letters agree."""
    own, wanted = (
        [
            (size, (image.axes or UNKNOWN * 6)[axis])
            for axis, size in enumerate(image.shape)
            if size > 1
        ]
        for image in (written, source)
    )
    data = written.data.squeeze()
    if len(own) == len(wanted) + 1 and own[-1][1] == "S":  # grey video comes back as RGB
        own, data = own[:-1], data[..., 0]
    sizes = [size for size, _ in wanted]
    orders = [o for o in permutations(range(len(own))) if [own[axis][0] for axis in o] == sizes]
    if not orders:
        raise InputError(
            f"{written.path} was written, but its shape {written.shape} cannot be previewed."
        )
    order = max(orders, key=lambda o: sum(own[a] == b for a, b in zip(o, wanted, strict=True)))
    return data.transpose(order)[tuple(slice(None) if size > 1 else None for size in source.shape)]


def _most_damaged(counts: np.ndarray, pixels: int) -> list[tuple[int, ...]]:
    """The worst planes; but one wholly lost plane is enough, if others are partly damaged."""
    flat = counts.ravel()
    order = np.argsort(-flat, kind="stable")[: max(1, np.count_nonzero(flat))]
    lost, partial = order[flat[order] == pixels], order[flat[order] < pixels]
    chosen = [*lost[: max(1, _ROWS - partial.size)], *partial][:_ROWS]
    return [tuple(map(int, np.unravel_index(at, counts.shape))) for at in chosen]


def _window(marks: da.Array) -> list[slice]:
    """Crop a large plane to where its damage is densest. Shrinking it would hide thin gaps."""
    window = [slice(0, size) for size in marks.shape]
    for axis, size in enumerate(marks.shape):
        if size > picture.PANEL:
            damage = np.asarray(marks[tuple(window)].sum(1 - axis))
            start = int(np.convolve(damage, np.hanning(picture.PANEL) + 1, "valid").argmax())
            window[axis] = slice(start, start + picture.PANEL)
    return window
