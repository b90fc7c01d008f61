"""Open a command's input together with everything that marks its gaps."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tensorfill.formats import Image

QUICK_TO_READ = 1 << 28  # bytes


def open_with_gaps(
    source: str,
    *,
    key: str | None,
    axes: str | None = None,
    mask: str | None = None,
    missing_value: Any = None,
    memory: str | None = None,
) -> tuple[Image, Any]:
    """Return the image, and a lazy mask of what the file and the flags say is missing."""
    from tensorfill import formats
    from tensorfill.inputs.masks import find_missing

    image = formats.open_image(source, key=key, memory=memory).with_axes(axes)
    gaps = image.data.map_blocks(find_missing, None, image.missing_value, dtype=bool)
    if missing_value is not None:
        gaps |= image.data.map_blocks(find_missing, None, missing_value, dtype=bool)
    if image.missing is not None:
        gaps |= image.missing
    if mask is not None:
        gaps |= formats.open_mask(mask, image, memory=memory)
    return image, gaps
