"""Open a command's input together with everything that marks its gaps."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    import dask.array as da

    from tensorfill.formats import Image

QUICK_TO_READ = 1 << 28  # bytes


class Opened(NamedTuple):
    """An image, lazy masks of its gaps and of what is ignored, and all the files behind them."""

    image: Image
    gaps: da.Array
    ignored: da.Array | None
    files: list[str]

    @property
    def unusable(self) -> da.Array:
        return self.gaps if self.ignored is None else self.gaps | self.ignored


def open_with_gaps(
    source: str,
    *,
    key: str | None,
    axes: str | None = None,
    mask: list[str] | None = None,
    ignore: list[str] | None = None,
    missing_value: list[complex] | None = None,
    memory: str | None = None,
) -> Opened:
    """Open the input as `complete` does, with what the file and the flags say of its voxels."""
    from tensorfill.runs.opening import open_input

    opened = open_input(
        source,
        mask=mask,
        ignore=ignore,
        missing_value=missing_value,
        axes=axes,
        key=key,
        memory=memory,
    )
    reader, chunks = opened.source(), opened.image.data.chunksize
    ignored = reader.lazy("ignored", chunks) if reader.ignored else None
    return Opened(opened.image, reader.lazy("gaps", chunks), ignored, opened.files)
