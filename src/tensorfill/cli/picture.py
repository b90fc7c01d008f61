"""Draw planes side by side as a PNG."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np

from tensorfill.errors import InputError

PANEL = 512  # the longest side of a panel, in pixels
_GAP, _TITLE = 10, 26
_PAPER, _INK, _GAP_COLOUR = (24, 24, 28), (235, 235, 235), (230, 40, 120)


@dataclass(frozen=True)
class Row:
    """Planes (Y, X) or (Y, X, 3) by title, all drawn in the contrast that suits `reference`."""

    caption: str
    planes: Mapping[str, np.ndarray]
    reference: np.ndarray


def require_pillow() -> Any:
    try:
        import PIL.Image
        import PIL.ImageDraw
        import PIL.ImageFont
    except ImportError as error:
        raise InputError("Drawing needs Pillow: pip install 'tensorfill[images]'") from error
    return PIL


def save(path: str | Path, rows: Sequence[Row]) -> None:
    """Write the picture under a temporary name, then rename it."""
    pillow = require_pillow()
    height, width = rows[0].reference.shape[:2]
    zoom = max(1, PANEL // max(height, width))
    across, down = max(zoom * width, 220) + _GAP, zoom * height + _TITLE + _GAP
    sheet = pillow.Image.new("RGB", (len(rows[0].planes) * across + _GAP, len(rows) * down), _PAPER)
    pen, font = pillow.ImageDraw.Draw(sheet), pillow.ImageFont.load_default(15)
    for number, row in enumerate(rows):
        for column, (title, plane) in enumerate(row.planes.items()):
            left, top = _GAP + column * across, number * down
            label = f"{title}   {row.caption}" if column == 0 else title
            pen.text((left, top + 5), label, _INK, font)
            pixels = _shaded(plane, row.reference).repeat(zoom, 0).repeat(zoom, 1)
            sheet.paste(pillow.Image.fromarray(pixels), (left, top + _TITLE))
    draft = Path(path).with_name(f".{uuid4().hex}.part")
    try:
        sheet.save(draft, "PNG")
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _shaded(plane: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Return RGB bytes. NaN, and True in a mask, get a colour of their own."""
    if plane.dtype == bool:
        values, low, high = np.where(plane, np.nan, 0), 0.0, 1.0
    else:
        values, levels = (_real(array) for array in (plane, reference))
        levels = levels[np.isfinite(levels)]
        low, high = np.percentile(levels, [0.2, 99.8]) if levels.size else (0.0, 1.0)
    values = np.atleast_3d(values)
    grey = np.clip((np.nan_to_num(values) - low) / (high - low or 1), 0, 1)
    pixels = np.broadcast_to(np.rint(255 * grey), (*plane.shape[:2], 3)).astype(np.uint8)
    pixels[~np.isfinite(values).all(-1)] = _GAP_COLOUR
    return pixels


def _real(values: np.ndarray) -> np.ndarray:
    return (np.abs(values) if values.dtype.kind == "c" else values).astype(float)
