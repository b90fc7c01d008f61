"""The record as JSON. A change to it needs a new version, and a fixture in the tests."""

from __future__ import annotations

from dataclasses import replace

from tensorfill.aliases import JsonObject
from tensorfill.formats.image import Image
from tensorfill.formats.lazy import as_dask
from tensorfill.formats.provenance import checks
from tensorfill.formats.provenance.masks import PackedMask, TooLargeError
from tensorfill.formats.provenance.model import ESTIMATES, Provenance

VERSION = 1
TOO_LARGE = (
    "The estimates are too many and too scattered to be kept with the result. Keep them with"
    " --save-mask, or write OME-Zarr."
)


class StaleError(Exception):
    """The record was made for other values."""


def describe(image: Image, sampled: bool = True, exact: bool = True) -> JsonObject:
    """Return the record of an image whose axes are in its file's order.

    A mask that would not be small is null. `sampled` and `exact` say whether the format keeps
    measured values, and estimates, as they are.
    """
    provenance = image.provenance or Provenance()
    masks: dict[str, PackedMask | None] = {}
    for name, mask in provenance.masks.items():
        absent = len(image.shape) - mask.ndim
        try:
            masks[name] = PackedMask.of(as_dask(mask)[(None,) * absent] if absent else mask)
        except TooLargeError:
            masks[name] = None
    # Where the estimates are not known, none of the values is known to be exact.
    sampled = sampled and (exact or masks.get(ESTIMATES) is not None)
    return {
        "version": VERSION,
        "shape": list(image.shape),
        "masks": {name: mask and mask.to_json() for name, mask in masks.items()},
        "notes": provenance.notes,
        "earlier": list(provenance.earlier),
        "sample": checks.sample_of(image, masks.get(ESTIMATES), exact) if sampled else None,
    }


def warnings_about(record: JsonObject) -> tuple[str, ...]:
    return (TOO_LARGE,) * (None in record["masks"].values())


def restore(record: JsonObject, image: Image) -> Provenance:
    """Return what a record of this version says. It is a file's content, so it may raise."""
    shape = tuple(map(int, record["shape"]))
    # A reader may add or drop axes of length 1.
    ours, theirs = ([a for a, size in enumerate(one) if size > 1] for one in (image.shape, shape))
    if [image.shape[axis] for axis in ours] != [shape[axis] for axis in theirs]:
        raise StaleError
    same = shape == image.shape
    there = [dict(zip(theirs, ours, strict=True)).get(axis) for axis in range(len(shape))]
    as_written = image if same else Image(image.data).rearranged(there)
    if record["sample"] is not None and not checks.matches(as_written, record["sample"]):
        raise StaleError
    masks = {}
    for name, values in record["masks"].items():
        if values is not None:
            if any(n not in (1, size) for n, size in zip(values["shape"], shape, strict=True)):
                raise ValueError("a mask does not fit the data")
            masks[name] = PackedMask.from_json(values).stored()
    provenance = Provenance(masks, dict(record["notes"]), tuple(map(dict, record["earlier"])))
    if same:
        return provenance
    back = [dict(zip(ours, theirs, strict=True)).get(axis) for axis in range(len(image.shape))]
    return replace(as_written, provenance=provenance).rearranged(back).provenance or provenance
