"""The calibration of an OME-TIFF."""

from __future__ import annotations

import math
import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import tifffile

from tensorfill.aliases import JsonObject
from tensorfill.errors import InputError
from tensorfill.formats import losses
from tensorfill.formats.conversion import calibrated, factor, unit_name, unit_symbol
from tensorfill.formats.coordinates import mean_step, seconds_since_first, with_coords
from tensorfill.formats.image import Image
from tensorfill.formats.limits import MOST_PLANES
from tensorfill.formats.markers import parse

_SIZES = {"X": "PhysicalSizeX", "Y": "PhysicalSizeY", "Z": "PhysicalSizeZ", "T": "TimeIncrement"}
_PER_PLANE = {"T": "DeltaT", "Z": "PositionZ"}
_CALIBRATION = re.compile("ID|Name|SamplesPerPixel|The[CTZ]|Position[XYZ](Unit)?")
_TYPES = {"float32": "float", "float64": "double"}
_TYPES |= {"complex64": "complex", "complex128": "double-complex"}


def find_set(path: Path) -> tuple[Path, Path | None, str | None]:
    """Return the TIFF to open, and if the set's metadata are in another file, it and its XML."""
    if path.name.lower().endswith(".ome"):
        root = ElementTree.parse(path).getroot()
        members = [item.get("FileName") for item in root.iterfind(".//{*}TiffData/{*}UUID")]
        if not members or not (first := path.parent / str(members[0])).is_file():
            raise InputError(f"{path} describes a multi-file set whose first file is missing.")
        return first, path, ElementTree.tostring(root, "unicode")
    with tifffile.TiffFile(path) as tiff:
        xml = tiff.ome_metadata or ""
    pointer = ElementTree.fromstring(xml).find("{*}BinaryOnly") if "BinaryOnly" in xml else None
    if pointer is None:
        return path, None, None
    other = path.parent / pointer.attrib["MetadataFile"]
    if not other.is_file():
        raise InputError(
            f"{path} is one file of a multi-file set, whose metadata file {other.name} is missing."
        )
    return find_set(other) if other.name.lower().endswith(".ome") else (other, other, None)


def calibrate(image: Image, xml: str, index: int) -> Image:
    """Add the voxel size, position and channel names of one of the XML's images."""
    pixels = ElementTree.fromstring(xml).findall("{*}Image/{*}Pixels")[index]
    plane = pixels.find("{*}Plane")
    positions = {} if plane is None else plane.attrib
    axes = {}
    for letter, name in _SIZES.items():
        if name in pixels.attrib:
            unit = unit_name(pixels.get(f"{name}Unit", "s" if letter == "T" else "µm"))
            same_unit = unit_name(positions.get(f"Position{letter}Unit")) == unit
            start = float(positions.get(f"Position{letter}", 0)) if same_unit else 0.0
            axes[letter] = (float(pixels.attrib[name]), start, unit)
    uneven = {}
    for letter, name in _PER_PLANE.items():
        stated = axes[letter][2] if letter in axes else None
        if (found := _per_plane(pixels, letter, name, stated)) is None:
            continue
        values, unit = found
        if unit:
            start = float(values[0]) * (letter == "Z")
            axes.setdefault(letter, (abs(mean_step(values)), start, unit))
        uneven[letter] = values
    names = [channel.get("Name") for channel in pixels.findall("{*}Channel")]
    names = [name or str(number) for number, name in enumerate(names)] if any(names) else []
    image = calibrated(image, axes, names)
    for letter, values in uneven.items():
        image = with_coords(image, letter, values)
    return image


def _per_plane(
    pixels: ElementTree.Element, letter: str, name: str, unit: str | None
) -> tuple[np.ndarray, str | None] | None:
    """Return an axis' times or depths and their unit, if all are given and they run one way."""
    others = {"TheT", "TheZ", "TheC"} - {f"The{letter}"}
    found = {}
    for plane in pixels.iterfind(f"{{*}}Plane[@{name}]"):
        if all(plane.get(other, "0") == "0" for other in others):
            own = unit_name(plane.get(f"{name}Unit", "s" if letter == "T" else None))
            unit = unit or own
            found[plane.get(f"The{letter}")] = (parse(plane.attrib[name]) or 0) * factor(own, unit)
    if len(found) < 2 or str(len(found)) != pixels.get(f"Size{letter}"):
        return None
    values = np.array([found.get(str(index), np.nan) for index in range(len(found))])
    steps = np.diff(values)
    return (values, unit) if (steps > 0).all() or (steps < 0).all() else None


def check_plane_count(path: Path, xml: str) -> None:
    """Refuse more planes than the file has bytes, before tifffile makes a list of them."""
    for pixels in re.findall(r"<(?:\w+:)?Pixels\b[^>]*", xml):
        count = math.prod(map(int, re.findall(r"\bSize[ZCT]\s*=\s*.(\d+)", pixels)))
        if count > min(MOST_PLANES, path.stat().st_size + len(xml)):
            raise InputError(f"{path} is truncated or damaged: it declares {count:,} planes.")


def detail(xml: str, index: int) -> str | None:
    """Return the phrase for what the XML says of an image beyond its calibration."""
    root = ElementTree.fromstring(xml)
    image = root.findall("{*}Image")[index]
    # An empty element, such as a bare StructuredAnnotations, says nothing.
    parts = [part for part in (*root, *image) if len(part) or part.attrib or part.text]
    names = {part.tag.rpartition("}")[2] for part in parts} - {"Image", "Pixels"}
    for part in image.iterfind("{*}Pixels/*"):
        if not part.tag.endswith("TiffData"):
            names |= {name for name in part.attrib if not _CALIBRATION.fullmatch(name)}
    return losses.named("the rest of the OME-XML", names)


def _plane_indices(image: Image, letter: str) -> np.ndarray:
    """Return each plane's index along an axis, which is 0 for the axes within a plane."""
    sizes = {a: n for a, n in zip(image.axes or "", image.shape, strict=True) if a not in "YXS"}
    if letter not in sizes:
        return np.zeros(math.prod(sizes.values()))
    return np.indices(tuple(sizes.values()))[list(sizes).index(letter)].ravel()


def rewritten(xml: str, index: int, image: Image) -> bytes:
    """Return a source's XML for a single new file that holds just this one of its images."""
    root = ElementTree.fromstring(xml)
    namespace = root.tag[: root.tag.find("}") + 1]
    images = root.findall("{*}Image")
    groups = ("Plate", "Screen", "Project", "Dataset", "Folder") if len(images) > 1 else ()
    unwanted = [item for name in groups for item in root.findall(f"{{*}}{name}")]
    for item in unwanted + images[:index] + images[index + 1 :]:
        root.remove(item)
    root.attrib.pop("UUID", None)
    pixels = images[index].findall("{*}Pixels")[0]
    for name in ("TiffData", "BinData", "MetadataOnly"):
        for item in pixels.findall(f"{{*}}{name}"):
            pixels.remove(item)
    count = len(_plane_indices(image, "X"))
    location = ElementTree.Element(f"{namespace}TiffData", IFD="0", PlaneCount=str(count))
    pixels.insert(len(pixels.findall("{*}Channel")), location)
    kind = _TYPES.get(image.dtype.name, image.dtype.name)
    if pixels.get("Type") != kind:
        pixels.attrib.pop("SignificantBits", None)
    pixels.attrib.update(Type=kind, BigEndian="false")
    # Readers look for "<OME" and "OME>", so the namespace must be the default one.
    for item in root.iter():
        if item.tag.startswith(namespace):
            item.tag = item.tag.removeprefix(namespace)
        elif not item.tag.startswith("{"):
            item.set("xmlns", "")
    root.set("xmlns", namespace.strip("{}"))
    return ElementTree.tostring(root, "utf-8", xml_declaration=True)


def _coords(image: Image) -> dict[str, tuple[np.ndarray, str]]:
    """Return the times and depths that the planes can be given, with the symbols of their units."""
    found = {}
    if (seconds := seconds_since_first(image)) is not None:
        found["T"] = seconds, "s"
    depths = image.coords.get((image.axes or "").find("Z"))
    if depths is not None and depths.dtype.kind != "M" and np.isfinite(depths).all():
        found["Z"] = depths, unit_symbol(image.along("Z")[2]) or "reference frame"
    return found


def holds_coords(image: Image) -> bool:
    """Dates are written as the time since the first, so they are not all kept."""
    has_dates = any(values.dtype.kind == "M" for values in image.coords.values())
    return len(_coords(image)) == len(image.coords) and not has_dates


def describe(image: Image) -> JsonObject:
    """Return the metadata from which tifffile composes new XML."""
    metadata: JsonObject = {"axes": image.axes}
    plane: JsonObject = {}
    for letter, name in _SIZES.items():
        scale, start, unit = image.along(letter)
        if scale is None or (scale == 1 and unit is None):
            continue
        # Without a unit OME-XML would mean micrometres.
        symbol = unit_symbol(unit) or ("s" if letter == "T" else "reference frame")
        metadata |= {name: abs(scale), f"{name}Unit": symbol}
        if start and letter != "T":
            starts = (start + scale * _plane_indices(image, letter)).tolist()
            plane |= {f"Position{letter}": starts, f"Position{letter}Unit": [symbol] * len(starts)}
    for letter, (values, symbol) in _coords(image).items():
        each = values[_plane_indices(image, letter).astype(int)].tolist()
        plane |= {_PER_PLANE[letter]: each, f"{_PER_PLANE[letter]}Unit": [symbol] * len(each)}
    if plane:
        metadata["Plane"] = plane
    if image.channel_names and "C" in (image.axes or ""):
        metadata["Channel"] = {"Name": list(image.channel_names)}
    return metadata
