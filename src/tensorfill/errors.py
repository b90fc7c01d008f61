"""The exceptions and the warning that tensorfill raises."""

from __future__ import annotations

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """The input cannot be used. The message is one line with the cause and the remedy."""


class InputTypeError(TypeError):
    """An argument is of the wrong kind. The message is one line with the cause and the remedy."""


class Cancelled(Exception):
    """Raise this from a ``progress`` callback to stop the run."""


class FillWarning(UserWarning):
    """A result may not be trustworthy. The same text is in ``report.warnings``."""


def unknown_name(kind: str, name: object, known: Iterable[str]) -> InputError:
    """Build the error for a misspelt name, suggesting the nearest known one."""
    names = list(known)
    nearest = difflib.get_close_matches(str(name).lower(), names, n=1, cutoff=0.4)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return InputError(f"Unknown {kind} {name!r}.{hint} Choose from: {', '.join(names) or 'none'}.")
