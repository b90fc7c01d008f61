"""The arguments that several commands share, and how their text becomes values."""

from __future__ import annotations

import json
import re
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
    str | None,
    text("--mask", "FILE", "An image, or a variable of IN, that is not zero at the damage."),
]
Ignore = Annotated[
    str | None,
    text(
        "--ignore",
        "FILE",
        "Neither use nor fill: 'border', or a mask as for --mask. NAME=0 picks where it is 0.",
    ),
]
MissingValue = Annotated[
    str | None, text("--missing-value", "V", "A value that marks missing voxels.")
]
Key = Annotated[str | None, text("--key", "NAME", "The variable, dataset or series of IN to read.")]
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


def parse_number(word: str | None) -> complex | None:
    """Read --missing-value. A whole number stays one, as a float would round a large marker."""
    if word is None:
        return None
    for kind in (int, float, complex):
        try:
            return kind(word)
        except ValueError:
            continue
    raise InputError(f"--missing-value must be a number, not {word!r}.")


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
