"""How long a classic file must be. The library would read zeros in place of a lost end."""

from __future__ import annotations

import math
from pathlib import Path
from typing import BinaryIO

from tensorfill.errors import InputError
from tensorfill.formats.limits import check_size

_ITEMSIZES = dict(enumerate((1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8), start=1))  # by the code of the type


class _Header:
    """Reads the header's fields in turn. Its counts have 8 bytes in version 5, and else 4."""

    def __init__(self, path: Path, file: BinaryIO, version: int) -> None:
        self.path, self.file, self.width = path, file, 8 if version == 5 else 4
        self.size = path.stat().st_size

    def number(self, width: int | None = None) -> int:
        self._expect(width or self.width)
        return int.from_bytes(self.file.read(width or self.width))

    def count(self) -> range:
        self._expect(count := self.number())
        return range(count)

    def entries(self) -> range:
        self.number(4)  # the kind of list
        return self.count()

    def itemsize(self) -> int:
        if (code := self.number(4)) not in _ITEMSIZES:
            raise InputError(f"{self.path} is damaged: its header names the type {code}.")
        return _ITEMSIZES[code]

    def skip_values(self, itemsize: int = 1) -> None:
        self._expect(size := self.number() * itemsize)
        self.file.seek(_padded(size), 1)

    def skip_attributes(self) -> None:
        for _ in self.entries():
            self.skip_values()
            self.skip_values(self.itemsize())

    def _expect(self, size: int) -> None:
        if self.file.tell() + size > self.size:
            raise InputError(f"{self.path} is truncated or damaged: it ends within its header.")


def checked_header_bytes(path: Path, file: BinaryIO) -> int:
    """Refuse a classic file that is cut short. Return its header's length, or 0 if not classic."""
    if (start := file.read(4)) not in (b"CDF\1", b"CDF\2", b"CDF\5"):
        return 0
    header, lengths = _Header(path, file, start[3]), {}
    records = header.number()
    for dimension in header.entries():
        header.skip_values()
        lengths[dimension] = header.number()  # 0 for the one that counts records
    header.skip_attributes()
    ends, in_records = [0], []
    for _ in header.entries():
        header.skip_values()
        shape = [lengths.get(header.number(), 1) for _ in header.count()]
        header.skip_attributes()
        size = header.itemsize() * math.prod(filter(None, shape))
        header.number()  # the size again, but cut off at 4 GB
        end = header.number(4 if start[3] == 1 else 8) + size
        if 0 in shape:
            in_records.append((end, size))
        else:
            ends.append(end)
    stride = sum(_padded(size) if len(in_records) > 1 else size for _, size in in_records)
    if 0 < records < 256**header.width - 1:  # which is what a stream gives for "not known"
        ends += [end + (records - 1) * stride for end, _ in in_records]
    check_size(path, max(ends))
    return file.tell()


def _padded(size: int) -> int:
    return size + -size % 4
