"""Foresee how long a run will take, and what for, from the little that is known at its start."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from tensorfill import auto
from tensorfill.auto import costs
from tensorfill.auto.kinds import HOLES, PLANES, THIN, Census, by_kind
from tensorfill.inputs.damaged import Damaged
from tensorfill.inputs.masks import is_marked
from tensorfill.tiled.jobs import Job

_LONG = 60  # seconds; a shorter run needs no explanation
_MOST_MARKS = 1 << 24  # entries of a mask that is counted before the data are read
_READING = 0.3  # the share of a copy's time that goes into reading
_WORK = {
    "copying": "reading and writing the data",
    THIN: "the dead pixels and other thin gaps",
    HOLES: "the holes",
    PLANES: "the lost planes",
}


@dataclass(frozen=True)
class Outlook:
    """Nominal seconds on one core: for copying, and for each kind of gap."""

    seconds: dict[str, float]
    could_be_quicker: bool

    @classmethod
    def of(cls, job: Job, census: Census) -> Outlook:
        entries, request = math.prod(job.source.shape), job.request
        if job.tiled_kinds is None:  # Every voxel is solved for.
            census = Census(entries, {HOLES: entries})
        is_auto = request.method.name == auto.METHOD.name
        effort = request.options.effort if is_auto else costs.BEST
        filling = costs.filling_seconds(replace(census, entries=entries), effort)
        return cls(
            {"copying": costs.COPYING * entries, **filling}, is_auto and effort != costs.QUICK
        )

    @property
    def scanning(self) -> float:
        """The first pass, which also copies what has no gap. It is at least the reading."""
        return self.seconds["copying"] * (_READING if self.solving else 1)

    @property
    def solving(self) -> float:
        return sum(self.seconds.values()) - self.seconds["copying"]

    @property
    def after_scanning(self) -> float:
        return self.solving + self.seconds["copying"] * bool(self.solving)

    def note(self, seconds_left: float) -> str | None:
        """Say in a sentence why a run takes long. None if it does not."""
        if seconds_left < _LONG:
            return None
        most = max(self.seconds, key=self.seconds.__getitem__)
        hint = ' effort="quick" (--effort quick) takes less.' * (
            self.could_be_quicker and most == HOLES
        )
        return f"This will take {_roughly(seconds_left)}, mostly for {_WORK[most]}.{hint}"


def _roughly(seconds: float) -> str:
    units = (("days", 86400), ("hours", 3600), ("minutes", 60))
    name, size = next((unit for unit in units if seconds >= 1.5 * unit[1]), ("", 0))
    return f"about {round(seconds / size)} {name}" if size else "about a minute"


def marked_damage(job: Job) -> Census:
    """Count what the masks in memory mark. They tell of damage that the scan has not reached."""
    entries, found = math.prod(job.source.shape), []
    for mask in job.source.masks:
        if type(mask.array) is np.ndarray and mask.array.size <= _MOST_MARKS:
            marks = is_marked(mask.array).reshape(mask.shape)
            alone = Damaged(marks, marks)
            census = Census.of(alone, job.plane, by_kind(alone, job.plane))
            found.append(Census.total([census], entries / marks.size))
    return Census.greatest(found)
