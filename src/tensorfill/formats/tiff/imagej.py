"""The calibration of an ImageJ TIFF."""

from __future__ import annotations

from tensorfill.aliases import JsonObject
from tensorfill.formats import losses
from tensorfill.formats.conversion import calibrated, factor, unit_name, unit_symbol
from tensorfill.formats.image import Image

_COUNTS = ("ImageJ", "images", "channels", "slices", "frames", "hyperstack")
_OF_THE_VALUES = ("min", "max", "Ranges", "cf", "c0", "c1", "c2", "c3", "c4", "vunit")
_BINARY = ("Info", "Labels", "Ranges", "LUTs", "ROI", "Overlays", "Properties", "Plot")
_SAID_BY_THE_IMAGE = {"unit", "spacing", "finterval", "mode", "loop", "axes"}
_SAID_BY_THE_IMAGE |= {f"{letter}{word}" for letter in "xyzt" for word in ("unit", "origin")}


def calibrate(image: Image, metadata: JsonObject, resolution: tuple[float, float]) -> Image:
    """Add the voxel size, origin and channel names."""
    sizes = {letter: 1 / (count or 1) for letter, count in zip("XY", resolution, strict=True)}
    axes = {}
    for letter, size in (sizes | {"Z": abs(metadata.get("spacing", 1.0))}).items():
        unit = unit_name(metadata.get(f"{letter.lower()}unit", metadata.get("unit")))
        # ImageJ counts the origin in pixels.
        axes[letter] = (size, 0.0 - size * metadata.get(f"{letter.lower()}origin", 0), unit)
    if metadata.get("finterval"):
        axes["T"] = (metadata["finterval"], 0.0, unit_name(metadata.get("tunit", "sec")))
    labels = metadata.get("Labels")
    return calibrated(image, axes, labels if isinstance(labels, list) else ())


def detail(metadata: JsonObject, image: Image) -> str | None:
    """Return the phrase for what the metadata say beyond the calibration."""
    used = {*_COUNTS, *_SAID_BY_THE_IMAGE, *["Labels"] * bool(image.channel_names)}
    return losses.named("ImageJ's metadata", metadata.keys() - used)


def carried_over(metadata: JsonObject, derived: bool) -> JsonObject:
    """Return a source's metadata, less what tifffile counts anew."""
    dropped = _COUNTS + (_OF_THE_VALUES if derived else ())
    kept = {key: value for key, value in metadata.items() if key not in dropped}
    return {
        key: _escaped(value) if isinstance(value, str) and key not in _BINARY else value
        for key, value in kept.items()
    }


def _escaped(text: str) -> str:
    return "".join(letter if letter.isascii() else f"\\u{ord(letter):04X}" for letter in text)


def describe(image: Image) -> tuple[JsonObject, tuple[float, float]]:
    """Return new metadata, and the pixels per unit along X and Y."""
    unit = image.along("X")[2]
    sizes = {}
    for letter in "XYZ":
        scale, _, own = image.along(letter)
        sizes[letter] = abs(scale or 1.0) * factor(own, unit)
    metadata: JsonObject = {}
    if symbol := unit_symbol(unit):
        metadata["unit"] = "micron" if unit == "micrometer" else _escaped(symbol)
    elif set(sizes.values()) != {1.0}:
        metadata["unit"] = "pixel"
    if "Z" in (image.axes or ""):
        metadata["spacing"] = sizes["Z"]
    interval, _, time_unit = image.along("T")
    if interval and (time_unit or interval != 1):
        metadata["finterval"] = interval * factor(time_unit, "second")
    return metadata, (1 / sizes["X"], 1 / sizes["Y"])
