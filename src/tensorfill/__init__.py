"""Fill missing and corrupted voxels in microscopy, MRI, hyperspectral and video data.

The names in ``__all__`` are the public interface. Every submodule is private.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from tensorfill._version import __version__

if TYPE_CHECKING:
    from tensorfill.api import (
        compare,
        complete,
        complete_file,
        complete_labels,
        find_defects,
        methods,
        open,
        recover,
        resample,
        separate,
    )
    from tensorfill.errors import Cancelled, FillWarning, InputError, InputTypeError
    from tensorfill.results import Comparison, Model, Parts, Progress, Report, Result

__all__ = [
    "Cancelled",
    "Comparison",
    "FillWarning",
    "InputError",
    "InputTypeError",
    "Model",
    "Parts",
    "Progress",
    "Report",
    "Result",
    "__version__",
    "compare",
    "complete",
    "complete_file",
    "complete_labels",
    "find_defects",
    "methods",
    "open",
    "recover",
    "resample",
    "separate",
]


def __getattr__(name: str) -> Any:
    # Loading on first use spares `tensorfill --help` the import of NumPy and SciPy.
    if name in __all__:
        for home in ("errors", "results", "api"):
            module = import_module(f"tensorfill.{home}")
            if hasattr(module, name):
                return getattr(module, name)
    raise AttributeError(f"module 'tensorfill' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
