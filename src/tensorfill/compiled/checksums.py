"""Checksums on numba's cache files. It runs whatever machine code it finds, even if damaged.

The checksum follows the pickle in each file, where numba does not look.
"""

from __future__ import annotations

import hashlib
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

_MARK = b"\nsha256:"
_LENGTH = len(_MARK) + hashlib.sha256().digest_size


def seal(paths: Iterable[Path]) -> None:
    """Add a checksum to the files that have none."""
    for path in paths:
        with suppress(OSError):
            if not _is_sealed(content := path.read_bytes()):
                with path.open("ab") as file:
                    file.write(_MARK + hashlib.sha256(content).digest())


def are_sound(paths: Iterable[Path]) -> bool:
    """A file that has lost its end, and so its checksum, passes: it cannot be unpickled."""
    return all(
        content.endswith(hashlib.sha256(content[:-_LENGTH]).digest())
        for content in map(Path.read_bytes, paths)
        if _is_sealed(content)
    )


def _is_sealed(content: bytes) -> bool:
    return content[-_LENGTH:].startswith(_MARK)
