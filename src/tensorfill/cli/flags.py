"""The arguments that several commands share, and how their text becomes values."""

from __future__ import annotations

import json
import re
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from tensorfill.aliases import JsonObject
from tensorfill.errors import InputError

KINDS = "dead, hot, spikes, stripes, slices, saturated"


def text(name: str, metavar: str, help: str) -> object:
    """Declare an option that takes a value."""
    return Option(name, metavar=metavar, help=help, show_default=False)


# Paths stay strings, as they may be URLs.
Source = Annotated[
    str, Argument(metavar="IN", help="A file, a zarr store or its URL, or a folder of slices.")
]
Mask = Annotated[
    list[str] | None,
    text(
        "--mask",
        "FILE",
        "An image, or a variable of IN, that is not zero at the damage. FILE=3,8 picks where it"
        " has those values. Repeat for more.",
    ),
]
Ignore = Annotated[
    list[str] | None,
    text(
        "--ignore",
        "FILE",
        "Neither use nor fill: 'border', 'outside', or a mask as for --mask. Repeat for more.",
    ),
]
MissingValue = Annotated[
    list[str] | None,
    text("--missing-value", "V", "A value that marks missing voxels. Repeat for more."),
]
Coords = Annotated[
    list[str] | None,
    text("--coords", "T=FILE", "The dates or positions of an axis's planes, one on each line."),
]
MaxGap = Annotated[
    list[str] | None,
    text("--max-gap", "T=2", "Leave gaps of more planes, or longer than such as T=10D, unfilled."),
]
Key = Annotated[str | None, text("--key", "NAME", "The variable, dataset or series of IN to read.")]
Variables = Annotated[
    list[str] | None,
    text("--variable", "NAME", "Fill this variable, and write the whole dataset. Repeat for more."),
]
Planes = Annotated[
    list[str] | None, text("--planes", "T=17,40-43", "Whole planes that are bad, numbered from 0.")
]
Effort = Annotated[
    str | None,
    text("--effort", "quick|best", "Have auto trade accuracy for time, or time for accuracy."),
]
Validate = Annotated[
    bool, Option("--validate", help="Estimate the error of a method other than auto.")
]
Texture = Annotated[
    bool, Option("--texture", help="Borrow detail and grain, so that the fill looks like the data.")
]
SaveMask = Annotated[str | None, text("--save-mask", "FILE", "Write which voxels are estimates.")]
SaveUncertainty = Annotated[
    str | None, text("--save-uncertainty", "FILE", "Write the error to expect at each voxel.")
]
Axes = Annotated[
    str | None, text("--axes", "ZYX", "A letter for each axis, in place of the file's.")
]
Method = Annotated[str, Option("--method", metavar="NAME", help="See 'tensorfill methods'.")]
Options = Annotated[
    list[str] | None, text("--option", "KEY=VALUE", "An option of the method. Repeat for more.")
]
Sensitivity = Annotated[
    float, Option("--sensitivity", metavar="S", help="Above 1 finds fainter defects.")
]
Seed = Annotated[int, Option("--seed", metavar="N", help="The same seed gives the same result.")]
Memory = Annotated[str | None, text("--memory", "2GB", "The most memory to use.")]
Tile = Annotated[
    str | None, text("--tile", "64,64,24", "The tiles' shape; by default from --memory.")
]
Workers = Annotated[int | None, text("--workers", "N", "Run in this many local processes.")]
Scheduler = Annotated[str | None, text("--scheduler", "ADDRESS", "Run on this dask cluster.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace outputs that exist.")]
Json = Annotated[bool, Option("--json", help="Print the result alone, as JSON.")]


def parse_numbers(words: list[str] | None) -> list[complex]:
    """Read each --missing-value."""
    return [_number(word) for word in words or ()]


def _number(word: str) -> complex:
    """A whole number stays one, as a float would round a large marker."""
    for kind in (int, float, complex):
        try:
            return kind(word)
        except ValueError:
            continue
    raise InputError(f"--missing-value must be a number, not {word!r}.")


def per_axis(words: list[str] | None, flag: str) -> dict[str | None, str] | None:
    """Read a flag that is given once for each axis, as AXIS=VALUE. The only axis needs no name."""
    given: dict[str | None, str] = {}
    for word in words or ():
        named = re.fullmatch(r"\s*(-?\w+)\s*=(.*)", word, re.DOTALL)
        axis, value = named.groups() if named else (None, word)
        if given.setdefault(axis, value) != value:
            raise InputError(f"{flag} is given twice for one axis: {given[axis]!r} and {value!r}.")
    return given or None


def coordinate_files(words: list[str] | None) -> dict[str | None, list[str]] | None:
    """Read the file of each --coords."""
    paths = per_axis(words, "--coords")
    return None if paths is None else {axis: read_lines(path) for axis, path in paths.items()}


def read_lines(path: str) -> list[str]:
    """Read a file of one value on each line, but for blank lines and those that start with #."""
    try:
        raw = Path(path).read_bytes()
        # Windows PowerShell redirects text as UTF-16.
        content = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    except ValueError as error:
        raise InputError(f"{path} is not text. Put one date or number on each line.") from error
    # A spreadsheet may quote its one column, or end it with a separator.
    lines = (line.strip().rstrip(",;").strip('"') for line in content.splitlines())
    return [line for line in lines if line and not line.startswith("#")]


def parse_tile(word: str | None) -> tuple[int, ...] | None:
    if word is None:
        return None
    sizes = re.split(r"[\s,x]+", word.strip("()[] ").lower())
    if not all(size.isdecimal() for size in sizes):
        raise InputError(f"--tile must be a size for each axis, as in 64,64,24, not {word!r}.")
    return tuple(map(int, sizes))


def parse_options(task: str, method: str, pairs: list[str] | None) -> JsonObject:
    """Read and check each --option, so that none can pass for another argument of the API."""
    from tensorfill.in_memory.request import Request

    options = {}
    for pair in pairs or ():
        name, equals, word = pair.partition("=")
        if not equals:
            raise InputError(f"--option must be KEY=VALUE, as in tolerance=1e-5, not {pair!r}.")
        options[name.strip().replace("-", "_")] = _value(word.strip())
    Request.parse(task, method, options)
    return options


def _value(word: str) -> object:
    """Read JSON, a number, a list with commas, or else a word."""
    spelling = {"true": "true", "false": "false", "none": "null"}.get(word.lower(), word)
    for read in (json.loads, float):
        try:
            return read(spelling)
        except ValueError:
            continue
    if "," in word:
        return [_value(item.strip()) for item in word.strip("()[]").split(",") if item.strip()]
    return word
