"""Which slices of a segmentation were drawn or accepted, and how that is saved with it.

It is part of a file's provenance. The note "labels" has a `version`, `every_object`, and in
`groups` a list of label ids for each axis that was filled along. The masks of group N are:

- "labels/N/along": true all along that axis, and of length 1 on the others
- "labels/N/drawn": the slices that held a drawing at the last fill
- "labels/N/accepted", "labels/N/accepted/ID": those that are right for all labels, or for one
- "labels/N/edited/ID": those on which a label was corrected since the last fill

A change to this needs a new version, and a fixture in tests/labels/records.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from tensorfill.aliases import Array, Shape
from tensorfill.errors import InputError
from tensorfill.formats.image import Image
from tensorfill.formats.provenance.model import Provenance
from tensorfill.labels.stack import Slice, series_axes
from tensorfill.labels.stages import Stages

NOTE, VERSION = "labels", 1
_MASK = re.compile("labels/([0-9]+)/(drawn|accepted|edited)(?:/([0-9]+))?")

LabelSlices = frozenset[tuple[int | None, Slice]]  # a label as an unsigned number, or None for all


@dataclass(frozen=True)
class DrawingRecord:
    axes: Mapping[int, int] = field(default_factory=dict)  # along which each label was filled
    drawn: LabelSlices = frozenset()
    accepted: LabelSlices = frozenset()
    edited: LabelSlices = frozenset()
    every_object: bool = False

    @classmethod
    def of(cls, stages: Stages) -> DrawingRecord:
        """Describe a fill. Holes cannot be filled again without their mask, so they stay."""
        request, tracks = stages.request, [] if stages.has_holes else stages.tracks
        slices = {(one.stack, int(index)) for one in tracks for index in one.known[one.drawn]}
        return cls(
            {one.label: one.stack.axis or 0 for one in tracks},
            frozenset((None, stack.slice_at(index)) for stack, index in slices),
            request.accepted,
            every_object=request.every_object or (bool(tracks) and request.missing is not None),
        )

    def attached_to(self, image: Image) -> Image:
        """Return labels with this record in the place of any that they had."""
        known, shape = image.provenance or Provenance(), image.shape
        axes = sorted(set(self.axes.values()))
        masks: dict[str, Array] = {
            f"labels/{number}/along": np.ones(_shape_on({axis}, shape), bool)
            for number, axis in enumerate(axes)
        }
        for kind in ("drawn", "accepted", "edited"):
            for label, place in getattr(self, kind):
                if place.axis in axes:
                    name = f"labels/{axes.index(place.axis)}/{kind}" + f"/{label}" * bool(label)
                    empty = np.zeros(_shape_on({place.axis, *series_axes(shape)}, shape), bool)
                    np.asarray(masks.setdefault(name, empty))[place.region] = True
        groups = [sorted(n for n, own in self.axes.items() if own == axis) for axis in axes]
        note = {"version": VERSION, "every_object": self.every_object, "groups": groups}
        others = {
            name: mask for name, mask in known.masks.items() if not name.startswith("labels/")
        }
        known = replace(
            known, masks=others | dict(sorted(masks.items())), notes={**known.notes, NOTE: note}
        )
        return replace(image, provenance=known).as_labels()

    @classmethod
    def read(cls, image: Image) -> DrawingRecord | None:
        if image.provenance is None or NOTE not in image.provenance.notes:
            return None
        note, masks = image.provenance.notes[NOTE], image.provenance.masks
        found: dict[str, set[tuple[int | None, Slice]]] = defaultdict(set)
        try:
            if note["version"] != VERSION:
                raise InputError(f"A later release of tensorfill saved {image.path}. Upgrade.")
            groups = range(len(note["groups"]))
            axes = [int(np.argmax(masks[f"labels/{number}/along"].shape)) for number in groups]
            for match in filter(None, map(_MASK.fullmatch, masks)):
                label, axis = int(match[3]) if match[3] else None, axes[int(match[1])]
                voxels = np.argwhere(np.asarray(masks[match[0]][...]))
                found[match[2]] |= {
                    (label, one) for one in Slice.holding(voxels, axis, image.shape)
                }
            along = {int(label): axes[n] for n in groups for label in note["groups"][n]}
            slices = {kind: frozenset(places) for kind, places in found.items()}
            return cls(along, **slices, every_object=bool(note["every_object"]))
        except InputError:
            raise
        except (LookupError, TypeError, ValueError) as error:
            raise InputError(f"The record of drawn slices in {image.path} is damaged.") from error


def holds_labels(image: Image) -> bool:
    """Tell whether a file states that its values are labels."""
    noted = image.provenance is not None and NOTE in image.provenance.notes
    return bool(noted or image.native.get("is labels") or image.label_names)


def _shape_on(axes: set[int], shape: Shape) -> Shape:
    return tuple(size if axis in axes else 1 for axis, size in enumerate(shape))
