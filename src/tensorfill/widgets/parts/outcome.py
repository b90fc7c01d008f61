"""What a run hands back to its widget."""

from __future__ import annotations

import re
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
    details
        What is said beside the text, to those who unfold it.
    """

    text: str
    layers: Sequence[NewLayer] = ()
    warnings: Sequence[str] = field(default_factory=list)
    stand_ins: Sequence[Array] | None = None
    details: str = ""


def for_widgets(advice: str) -> str:
    """Name the widgets' controls in place of arguments and flags."""
    advice = advice.replace("Use --overwrite", "Tick Overwrite")
    advice = advice.replace("use --overwrite", "tick Overwrite")
    return re.sub(r'use ignore="(\w+)", or --ignore \w+', r"set Leave alone to The \1", advice)


def sentence(error: BaseException) -> str:
    """Say what went wrong, with no traceback."""
    if isinstance(error, InputError | InputTypeError):
        return for_widgets(str(error))
    if isinstance(error, MemoryError):
        return "There is not enough memory. Save the layer as zarr and open that, to work by tiles."
    return f"That failed ({type(error).__name__}: {error}). Copy as script shows where."
