"""Name, in one warning, what a source says that its target will not.

A reader fills in the fields of `Image`, and lists in `Image.details` whatever else the file says.
A writer's ``keeps(prepared)`` returns those of these phrases that it will write.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable

from tensorfill.formats.conversion import is_calibrated, origin
from tensorfill.formats.geometry import is_oriented
from tensorfill.formats.image import Image
from tensorfill.formats.lazy import listed
from tensorfill.formats.markers import CF_NAMES

# What the fields of an Image say.
VOXEL_SIZE = "the voxel size"
TIME_STEP = "the time step"
POSITION = "the position"
ORIENTATION = "the orientation"
COORDS = "the planes' dates or uneven positions"
CHANNEL_NAMES = "the channel names"
MISSING_VALUE = "the value that marks missing data"
LABELS = "the label images"
LABEL_NAMES = "the label names"
PYRAMID = "the pyramid (it gets the full resolution only)"
CALIBRATION = (VOXEL_SIZE, TIME_STEP, POSITION, CHANNEL_NAMES)

# Details that several formats have.
GEOREFERENCING = "the georeferencing"
VALUE_SCALE = "the scale and offset of the values"
ATTRIBUTES = "the attributes"
OTHER_ARRAYS = "the other arrays"
NEGATIVE = "that the least value is shown as white"
TURNED = "the orientation (a rotation or flip for display)"

_MOST_NAMED = 6
_PACKING = {"scale_factor", "add_offset"}
_OF_THE_GRID = (VOXEL_SIZE, POSITION, ORIENTATION, COORDS, GEOREFERENCING, TURNED)


def named(what: str, names: Iterable[object]) -> str | None:
    """Return a detail such as "the other arrays ('x', 'y')", or None if there are no names."""
    quoted = sorted(repr(str(name)[:40]) for name in names)
    return f"{what} ({listed(quoted, _MOST_NAMED)})" if quoted else None


def of_attributes(names: Iterable[str]) -> tuple[str, ...]:
    """Return the details for an array's attributes, which may follow the CF conventions."""
    others = set(names) - {*CF_NAMES, "_ARRAY_DIMENSIONS"}
    scale = VALUE_SCALE if others & _PACKING else None
    return tuple(filter(None, (scale, named(ATTRIBUTES, others - _PACKING))))


def stated(image: Image) -> list[str]:
    """List what an image says besides its values. Of a mask or the like, only its grid counts."""
    interval, _, time_unit = image.along("T")
    fields = {
        VOXEL_SIZE: is_calibrated(image, but="T"),
        TIME_STEP: time_unit or interval not in (None, 1),
        POSITION: any(image.translation or ()),
        ORIENTATION: is_oriented(image),
        COORDS: image.coords,
        CHANNEL_NAMES: image.channel_names,
        MISSING_VALUE: image.missing_value is not None,
        LABELS: image.labels,
        LABEL_NAMES: image.label_names,
    }
    facts = [*(fact for fact, present in fields.items() if present), *image.details]
    return [fact for fact in facts if fact in _OF_THE_GRID or not image.native.get("derived")]


def own_details(image: Image, key: str, but: Iterable[str] = ()) -> set[str]:
    """Return an image's details if the format with this key in `native` read it, else none."""
    return set(image.details) - set(but) if origin(image, key) else set()


def not_carried_over(image: Image, kept: Collection[str], name: str) -> tuple[str, ...]:
    """Return the warning for a target that keeps only `kept`, or none if nothing is lost."""
    lost = [fact for fact in dict.fromkeys(stated(image)) if fact not in kept]
    return (f"Not carried over to {name}: {'; '.join(lost)}.",) if lost else ()
