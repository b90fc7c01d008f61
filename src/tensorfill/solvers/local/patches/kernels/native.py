"""Keep the loops' machine code on disk, and load it without numba."""

from __future__ import annotations

import ctypes
import hashlib
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from tensorfill.solvers.local.patches.kernels.signatures import KERNELS, example, words

_DIGEST = 32  # bytes of SHA-256 in front of the code: a damaged file would crash the process


def symbol(name: str) -> str:
    return f"tensorfill_{name}"


def target_machine() -> Any:
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm.Target.from_default_triple().create_target_machine(
        llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten(), opt=3, jit=True
    )


def link(code: bytes) -> dict[str, Callable[..., None]]:
    """Load an object file, and return its loops."""
    import llvmlite.binding as llvm

    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    loops = {name: _caller(engine.get_function_address(symbol(name)), name) for name in KERNELS}
    engine.detach()  # The code must outlive every thread that runs it.
    return loops


def _caller(address: int, name: str) -> Callable[..., None]:
    if not address:
        raise LookupError(f"The compiled loops lack {name}.")
    kinds = KERNELS[name]
    count = len(words(kinds, [example(kind) for kind in kinds]))
    prototype = ctypes.CFUNCTYPE(ctypes.c_int, *[ctypes.c_void_p] * 2, *[ctypes.c_ssize_t] * count)
    function = prototype(address)

    def call(*arguments: Any) -> None:
        result, exception = ctypes.byref(ctypes.c_void_p()), ctypes.byref(ctypes.c_void_p())
        if function(result, exception, *words(kinds, arguments)):
            raise RuntimeError(f"The compiled loop {name} failed.")

    return call


def _places() -> Iterator[Path]:
    """Yield where the code for these sources and this processor is kept, the best place first."""
    import llvmlite
    import llvmlite.binding as llvm

    here = Path(__file__).parent
    host = llvmlite.__version__, llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    sources = [path.read_bytes() for path in sorted(here.glob("*.py"))]
    name = f"loops-{hashlib.sha256(repr((host, sources)).encode()).hexdigest()[:24]}.o"
    yield here / "__pycache__" / name
    with suppress(RuntimeError):  # no home folder
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "tensorfill", name)


def _read(path: Path) -> bytes | None:
    with suppress(OSError):
        stored = path.read_bytes()
        if hashlib.sha256(stored[_DIGEST:]).digest() == stored[:_DIGEST]:
            return stored[_DIGEST:]
    return None


def _write(path: Path, code: bytes) -> bool:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = path.with_suffix(f".{os.getpid()}")
        partial.write_bytes(hashlib.sha256(code).digest() + code)
        partial.replace(path)
    except OSError:
        return False
    return True


def _build() -> bytes | None:
    with suppress(OSError), tempfile.TemporaryDirectory() as empty:
        # numba shows the code only of what it has not found in its cache.
        settings = {"NUMBA_CACHE_DIR": empty, "PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
        command = [sys.executable, "-P", "-m", f"{__package__}.build"]
        child = subprocess.run(command, env=os.environ | settings, capture_output=True, check=False)
        if child.returncode == 0 and child.stdout.startswith(b"\x7fELF"):
            return child.stdout
    return None


def load() -> dict[str, Callable[..., None]] | None:
    """Return the loops, compiled first if need be. None if that cannot be done here."""
    if sys.platform != "linux" or sys.maxsize < 2**32 or getattr(sys, "frozen", False):
        return None
    places = list(_places())
    code = next(filter(None, map(_read, places)), None)
    if code is None and (code := _build()):
        any(_write(path, code) for path in places)
    return link(code) if code else None
