"""What a store records about its run, so that the run can be told from another and resumed."""

from __future__ import annotations

import hashlib
import json
import math
import numbers

from tensorfill._version import __version__
from tensorfill.aliases import JsonObject, Shape
from tensorfill.defects import Search
from tensorfill.inputs.coordinates import Coordinates
from tensorfill.tiled.jobs import Job

FORMAT = 1
# Raise it when a tile's solution or the scratch files change, so that two kinds are never mixed.
# The first release recorded none.
_DESIGN = 3

Record = JsonObject
OTHER_RELEASE = "by another release of tensorfill"

# What makes two runs the same, and how a difference is put to the user.
_IDENTITY = {
    "format": OTHER_RELEASE,
    "version": OTHER_RELEASE,
    "design": OTHER_RELEASE,
    "shape": "from another input",
    "dtype": "from another input",
    "method": "with another method",
    "options": "with other options",
    "axes": "with other axes",
    "coords": "with other coordinates",
    "seed": "with another seed",
    "validate": "with another setting of validate",
    "texture": "with another setting of texture",
    "missing_value": "with another missing value",
    "detect": "with another search for defects",
    "tile": "with other tiles, from another memory or tile option",
    "halo": "with other tiles, from another memory option",
    "block": "with other chunks, from another input or memory option",
}
_DIGESTS = {"input": "from another input: the data have changed", "mask": "with another mask"}


def begin(job: Job, block: Shape, search: Search | None) -> Record:
    """Return the record of a run that has read nothing yet."""
    request = job.request
    record = {
        "format": FORMAT,
        "version": __version__,
        "design": _DESIGN,
        "shape": job.tiling.shape,
        "dtype": job.source.dtype.name,
        "method": request.method.name,
        "options": request.options_as_json(),
        "axes": request.axes,
        "coords": _digest(job.source.coords),
        "seed": request.seed,
        "validate": request.validate,
        "texture": request.texture,
        "missing_value": [_as_json(value) for value in job.source.missing_values],
        "detect": search and {"kinds": search.kinds, "sensitivity": search.sensitivity},
        "tile": job.tiling.tile,
        "halo": job.tiling.context,
        "block": block,
    }
    return json.loads(json.dumps(record))


def _digest(coords: Coordinates) -> str | None:
    """Sum up the places of unevenly spaced planes, which change the fill."""
    uneven = {
        axis: at for axis in sorted(coords.along) if (at := coords.positions(axis)) is not None
    }
    content = b"".join(bytes([axis]) + at.astype("<f8").tobytes() for axis, at in uneven.items())
    return hashlib.sha256(content).hexdigest() if uneven else None


def _as_json(value: complex) -> float | str:
    if isinstance(value, numbers.Integral):
        return int(value)
    return float(value) if isinstance(value, numbers.Real) and math.isfinite(value) else str(value)


def mark(record: Record) -> str:
    """Return a short name for the run's settings."""
    settings = json.dumps([record[name] for name in _IDENTITY], sort_keys=True)
    return hashlib.sha256(settings.encode()).hexdigest()[:8]


def difference(earlier: Record, now: Record) -> str | None:
    """Say how an earlier run differed, to follow "was begun". Digests count once both have them."""
    for name, phrase in _IDENTITY.items():
        if earlier.get(name) != now[name]:
            return phrase
    if "sha256" in earlier and "sha256" in now:
        for name, phrase in _DIGESTS.items():
            if earlier["sha256"].get(name) != now["sha256"][name]:
                return phrase
    return None
