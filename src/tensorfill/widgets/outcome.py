"""What a run hands back to its widget, and the words for it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tensorfill.errors import InputError, InputTypeError
from tensorfill.results import ProgressCallback, Report
from tensorfill.widgets.blanks import blocks
from tensorfill.widgets.source import NewLayer

_TILE_CACHE_BYTES = 1 << 30


@dataclass(frozen=True)
class Outcome:
    """Layers to add, and what to say.

    Attributes
    ----------
    warnings
        The report's own list: a lazy result adds to it as its tiles are solved.
    stand_ins
        For a result that is solved as it is viewed, what its first layer shows meanwhile.
    """

    text: str
    layers: Sequence[NewLayer] = ()
    warnings: Sequence[str] = field(default_factory=list)
    stand_ins: Sequence[Any] | None = None
    table: Any = None


@contextmanager
def keeping_tiles() -> Iterator[None]:
    """Make the lazy results of this block keep their solved tiles."""
    from tensorfill.chunked import lazy

    with lazy.keeping_tiles(_TILE_CACHE_BYTES):
        yield


def with_overview(layer: NewLayer, progress: ProgressCallback) -> NewLayer:
    """Solve the coarsest level of a 2-D pyramid now, or napari will read it on the Qt thread."""
    data, arguments, kind = layer
    if not arguments["multiscale"] or len(arguments["scale"]) > 2:
        return layer
    coarsest = np.empty(data[-1].shape, data[-1].dtype)
    for region, block in blocks(data[-1], progress, "making the overview"):
        coarsest[region] = block
    return [*data[:-1], coarsest], arguments, kind


def expected_error(report: Report) -> str:
    if report.expected_rmse is None:
        return "The error was not estimated."
    return f"Expected error: {report.expected_rmse:.3g} (RMS, in the image's units)."


def sentence(error: BaseException) -> str:
    """Say what went wrong, with no traceback."""
    if isinstance(error, InputError | InputTypeError):
        return str(error)
    if isinstance(error, MemoryError):
        return "There is not enough memory. Save the layer as zarr and open that, to work by tiles."
    return f"That failed ({type(error).__name__}: {error}). Copy as script shows where."
