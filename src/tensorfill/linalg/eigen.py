"""Hermitian eigenproblems in the matrix's own precision, without holding the GIL.

`numpy.linalg.eigh` works in double precision whatever it is given, which takes up to three times
as long, and `scipy.linalg.eigh` holds the GIL. So single precision calls SciPy's LAPACK directly.
"""

from __future__ import annotations

import ctypes
from collections.abc import Callable
from functools import cache

import numpy as np

_ROUTINES = {"f": "ssyevd", "F": "cheevd"}
_SMALLEST = 24  # below this size, the call's overhead outweighs the gain
_LARGEST = 16_000  # LAPACK counts its workspace in 32 bits


def eigh(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the rising eigenvalues of a Hermitian matrix, and its eigenvectors as columns."""
    size = len(matrix)
    routine = _routine(matrix.dtype.char) if _SMALLEST <= size <= _LARGEST else None
    if routine is not None:
        vectors, values = np.array(matrix, order="F"), np.empty(size, np.float32)
        room = 2 * size * size + 64 * size
        kinds = [matrix.dtype, np.float32] if matrix.dtype.kind == "c" else [matrix.dtype]
        workspaces = [*(np.empty(room, kind) for kind in kinds), np.empty(5 * size + 3, np.intc)]
        order, failure = ctypes.byref(ctypes.c_int(size)), ctypes.c_int()
        arguments = [b"V", b"L", order, _address(vectors), order, _address(values)]
        for workspace in workspaces:
            arguments += [_address(workspace), ctypes.byref(ctypes.c_int(workspace.size))]
        routine(*arguments, ctypes.byref(failure))
        if not failure.value:
            return values, vectors
    return np.linalg.eigh(matrix)


def _address(array: np.ndarray) -> ctypes.c_void_p:
    return ctypes.c_void_p(array.ctypes.data)


@cache
def _routine(type_code: str) -> Callable[..., None] | None:
    """Find the routine that SciPy exports to Cython, if it has the signature expected here."""
    from scipy.linalg import cython_lapack

    capsule = getattr(cython_lapack, "__pyx_capi__", {}).get(_ROUTINES.get(type_code))
    if capsule is None:
        return None
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)
    pointer_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    signature = name_of(("PyCapsule_GetName", ctypes.pythonapi))(capsule)
    if not signature.startswith(b"void (char *, char *, int *,"):
        return None
    pointer = pointer_of(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, signature)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * signature.count(b"*"))(pointer)
