"""The segments that 3D Slicer lists in the header of a .seg.nrrd, as ``Segment0_Name:=liver``."""

from __future__ import annotations

import re
from collections.abc import Mapping

import numpy as np

from tensorfill.formats.image import Image
from tensorfill.formats.lazy import blocks


def _segments(pairs: Mapping[str, str]) -> dict[str, int]:
    """Return the label value of each segment, by the start of its keys."""
    prefixes = (key.partition("_")[0] for key in pairs if re.match("Segment[0-9]+_", key))
    return {prefix: int(pairs.get(f"{prefix}_LabelValue", 1)) for prefix in prefixes}


def label_names(pairs: Mapping[str, str]) -> dict[int, str]:
    """Name the label values. Overlapping segments lie in layers, which may share a value."""
    names: dict[int, list[str]] = {}
    for prefix, value in _segments(pairs).items():
        if name := pairs.get(f"{prefix}_Name"):
            names.setdefault(value, []).append(name)
    return {value: " / ".join(shared) for value, shared in names.items()}


def updated(pairs: Mapping[str, str], image: Image) -> dict[str, str]:
    """Return the pairs with the segments made true of an image's present labels."""
    result, listed = dict(pairs), _segments(pairs)
    if not (listed or image.label_names):
        return result
    sizes = dict(zip(image.axes or "XYZ", image.shape, strict=False))
    if image.dtype.kind in "iu" and set(sizes) <= set("XYZ"):
        # Slicer leaves out the voxels of a label that has no segment.
        present = {int(value) for _, block in blocks(image.data) for value in np.unique(block)}
        for value in sorted((present | set(image.label_names)) - {0, *listed.values()}):
            prefix = f"Segment{len(listed)}"
            listed[prefix] = value
            name = " ".join(image.label_names.get(value, f"Label {value}").split())
            keys = {"ID": f"Label_{value}", "Name": name, "LabelValue": str(value), "Layer": "0"}
            result |= {f"{prefix}_{key}": text for key, text in keys.items()}
    # It also crops a segment to its extent, which a fill may have outgrown.
    extent = " ".join(f"0 {sizes.get(letter, 1) - 1}" for letter in "XYZ")
    return result | {f"{prefix}_Extent": extent for prefix in listed}
