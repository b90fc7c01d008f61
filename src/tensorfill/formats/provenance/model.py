"""What an image remembers of the fills that made it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from tensorfill.aliases import Array, JsonObject
from tensorfill.formats.lazy import as_dask

ESTIMATES = "estimates"


@dataclass(frozen=True, eq=False)
class Provenance:
    """All that is stored with a result besides its report.

    Attributes
    ----------
    masks
        Boolean arrays by name, which broadcast to the data and follow its axes into any format.
        "estimates" marks what any fill has made.
    notes
        JSON values by name. They are stored as they are, so they should not count axes.
    earlier
        The reports of the fills before the last, oldest first.
    """

    masks: Mapping[str, Array] = field(default_factory=dict)
    notes: JsonObject = field(default_factory=dict)
    earlier: tuple[JsonObject, ...] = ()

    def with_estimates(self, more: Array | None) -> Provenance:
        """Mark more voxels as estimates."""
        if more is None:
            return self
        if (known := self.masks.get(ESTIMATES)) is not None:
            more = as_dask(known).astype(bool) | as_dask(more).astype(bool)
        return replace(self, masks={**self.masks, ESTIMATES: more})
