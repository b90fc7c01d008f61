"""Parse an ENVI header, however an editor saved it.

Spectral Python's parser takes only the locale's encoding, and loses the text of the fields that
it splits. Fields stay text here, so that they are written back as they came.
"""

from __future__ import annotations

import codecs
import re
import unicodedata
from pathlib import Path

from tensorfill.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (b"E\0", "utf-16-le"),
    (b"\0E", "utf-16-be"),
)
# Padding, DOS's end of file, marks of no width, and the colour codes of text saved from a terminal.
_NOT_TEXT = re.compile("[\0\x1a\ufeff\u200b]|\x1b(?:\\[[0-?]*[ -/]*[@-~]|\\(B)")
_FIELD = re.compile(r"^([^=\n{}]+)=[^\S\n]*(\s*\{[^}]*\}?|.*)", re.MULTILINE)


class Header(dict[str, str]):
    """The fields of a header, by their names in lower case."""

    def __init__(self, path: Path) -> None:
        self.path = path
        lines = [line.strip() for line in re.split("\r\n?|\n", _decode(path.read_bytes()))]
        text = "\n".join(line for line in lines if line and not line.startswith(";"))
        if not text.upper().startswith("ENVI"):
            raise InputError(f"{path} is not an ENVI header: its first line must be 'ENVI'.")
        for words, value in _FIELD.findall(text):
            name, value = " ".join(words.lower().split()), value.strip()
            runs_on = re.search(r"\n[\w ]+=\s*\{", value)
            if value.startswith("{") and (runs_on or not value.endswith("}")):
                raise InputError(f"{path} is truncated: the list {name!r} has no closing brace.")
            self[name] = value

    def word(self, name: str) -> str:
        """Return a field that has to be there, in lower case and without a trailing comment."""
        if not self.get(name):
            raise InputError(f"The ENVI header {self.path} lacks its {name!r} line.")
        return self[name].partition(";")[0].strip("{}\"' \t").lower()

    def items_of(self, name: str) -> list[str]:
        """Return the entries of a list, which is empty if the field is absent."""
        entries = self.get(name, "").strip("{}").strip().removesuffix(",")
        return [entry.strip() for entry in entries.split(",")] if entries else []

    def number(self, name: str, text: str | None = None) -> int | float:
        """Return a field, or one entry of it, as a number."""
        text = self.word(name) if text is None else text
        plain = unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-")
        try:
            return int(plain) if plain.lstrip("+-").isdecimal() else float(plain)
        except ValueError:
            raise self.fault(name, f"{text!r} is not a number such as 12 or 0.5") from None

    def count(self, name: str) -> int:
        """Return a field that is a whole number."""
        value = self.number(name)
        if not (value >= 0 and float(value).is_integer()):
            raise self.fault(name, f"{value} is not a whole number")
        return int(value)

    def fault(self, name: str, cause: str) -> InputError:
        """Build the error for a field's value."""
        return InputError(f"The ENVI header {self.path} has a bad {name!r}: {cause}.")


def _decode(raw: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8-sig")
    if not encoding.startswith("utf-8"):
        text = raw.decode(encoding, "replace")
    else:
        # A byte that is not UTF-8 is read as Windows' Latin. The fields that count are ASCII.
        text = re.sub(
            "[\udc80-\udcff]",
            lambda stray: bytes([ord(stray[0]) & 0xFF]).decode("cp1252", "replace"),
            raw.decode(encoding, "surrogateescape"),
        )
    return _NOT_TEXT.sub("", text)
