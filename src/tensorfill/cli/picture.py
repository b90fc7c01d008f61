"""Draw planes side by side as a PNG."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from uuid import uuid4

import numpy as np

from tensorfill.errors import InputError

PANEL = 512  # the longest side of a panel, in pixels
_GAP, _TITLE = 10, 26
_PAPER, _INK, _GAP_COLOUR = (24, 24, 28), (235, 235, 235), (230, 40, 120)
_HEAT = np.array([(0, 0, 0), (50, 50, 180), (215, 65, 115), (255, 240, 75)])  # from none to much


@dataclass(frozen=True)
class Row:
    """Planes (Y, X) or (Y, X, 3) by title, all drawn in the contrast that suits `reference`.

    The last panel shows `uncertainty` in colour, if that is given.
    """

    caption: str
    planes: Mapping[str, np.ndarray]
    reference: np.ndarray
    uncertainty: np.ndarray | None = None


def require_pillow() -> ModuleType:
    try:
        import PIL.Image
        import PIL.ImageDraw
        import PIL.ImageFont
    except ImportError as error:
        raise InputError("Drawing needs Pillow: pip install 'tensorfill[images]'") from error
    return PIL


def save(path: str | Path, rows: Sequence[Row], panel: int = PANEL) -> None:
    """Write the picture under a temporary name, then rename it. Planes grow up to `panel`."""
    pillow = require_pillow()
    height, width = rows[0].reference.shape[:2]
    zoom = max(1, panel // max(height, width))
    across, down = max(zoom * width, 220) + _GAP, zoom * height + _TITLE + _GAP
    panels = [_panels(row) for row in rows]
    sheet = pillow.Image.new("RGB", (len(panels[0]) * across + _GAP, len(rows) * down), _PAPER)
    pen, font = pillow.ImageDraw.Draw(sheet), pillow.ImageFont.load_default(15)
    for number, row in enumerate(rows):
        for column, (title, shaded) in enumerate(panels[number].items()):
            left, top = _GAP + column * across, number * down
            label = f"{title}   {row.caption}" if column == 0 else title
            pen.text((left, top + 5), label, _INK, font)
            pixels = shaded.repeat(zoom, 0).repeat(zoom, 1)
            sheet.paste(pillow.Image.fromarray(pixels), (left, top + _TITLE))
    draft = Path(path).with_name(f".{uuid4().hex}.part")
    try:
        sheet.save(draft, "PNG")
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _panels(row: Row) -> dict[str, np.ndarray]:
    panels = {title: _shaded(plane, row.reference) for title, plane in row.planes.items()}
    if row.uncertainty is not None:
        errors = np.atleast_3d(row.uncertainty).max(-1)
        marked = errors[errors > 0]
        highest = max(np.percentile(marked, 99), 2 * marked.mean()) if marked.size else 1.0
        stops = np.linspace(0, highest, len(_HEAT))
        heat = np.stack([np.interp(errors, stops, colour) for colour in _HEAT.T], -1)
        panels[f"uncertainty (yellow: {highest:.2g})"] = heat.astype(np.uint8)
    return panels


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
