"""The text of an NRRD header.

It is kept as text, because pynrrd drops every letter that is not ASCII when it reads a file, and
cannot write one. Segments are often named in other languages.
"""

from __future__ import annotations

import codecs
from dataclasses import dataclass, field
from pathlib import Path

import nrrd

from tensorfill.aliases import JsonObject
from tensorfill.errors import InputError

# The format allows two spellings of these.
_SPELLINGS = {
    "datafile": "data file",
    "lineskip": "line skip",
    "byteskip": "byte skip",
    "axismins": "axis mins",
    "axismaxs": "axis maxs",
    "centers": "centerings",
}
_KEYWORDS = ("type", "encoding", "endian", "space", "kinds")  # whose case does not matter
_MAGIC = "NRRD0005"


@dataclass(frozen=True)
class Header:
    """The format's own `fields` (``name: text``), and programs' `pairs` (``key:=text``)."""

    fields: dict[str, str]
    pairs: dict[str, str] = field(default_factory=dict)
    is_utf8: bool = True

    @classmethod
    def read(cls, path: Path) -> tuple[Header, int]:
        """Return a file's header, and the position at which it ends."""
        lines = []
        with path.open("rb") as file:
            if not file.readline(80).removeprefix(codecs.BOM_UTF8).startswith(b"NRRD"):
                raise InputError(
                    f"{path} does not begin with 'NRRD'. It may be damaged or truncated, or saved"
                    " as UTF-16 in place of plain text."
                )
            while line := file.readline().strip():
                lines.append(line)
            end = file.tell()
        content = b"\n".join(line for line in lines if not line.startswith(b"#"))
        try:
            header, decoded = cls({}), content.decode()
        except UnicodeDecodeError:
            header, decoded = cls({}, is_utf8=False), content.decode("cp1252", "replace")
        for text in filter(None, decoded.split("\n")):
            key, is_pair, value = text.partition(":=")
            if is_pair and ": " not in key:
                header.pairs[key] = value
            else:
                name, _, value = (part.strip() for part in text.partition(":"))
                name = _SPELLINGS.get(name.lower(), name.lower())
                header.fields[name] = value.lower() if name in _KEYWORDS else value
        return header, end

    def parsed(self) -> JsonObject:
        """Return the fields as numbers, lists and matrices."""
        lines = [f"{name}: {text}" for name, text in self.fields.items()]
        return nrrd.read_header([_MAGIC, *lines])

    def to_bytes(self) -> bytes:
        lines = [_MAGIC, *(f"{name}: {text}" for name, text in self.fields.items())]
        lines += [f"{key}:={text}" for key, text in self.pairs.items()]
        return ("\n".join(lines) + "\n\n").encode()
