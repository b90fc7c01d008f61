"""What a run hands back to its widget."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

from tensorfill.aliases import Array
from tensorfill.errors import InputError, InputTypeError
from tensorfill.widgets.layers.source import NewLayer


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
    stand_ins: Sequence[Array] | None = None


def sentence(error: BaseException) -> str:
    """Say what went wrong, with no traceback."""
    if isinstance(error, InputError | InputTypeError):
        return (
            str(error)
            .replace("Use --overwrite", "Tick Overwrite")
            .replace("use --overwrite", "tick Overwrite")
        )
    if isinstance(error, MemoryError):
        return "There is not enough memory. Save the layer as zarr and open that, to work by tiles."
    return f"That failed ({type(error).__name__}: {error}). Copy as script shows where."
