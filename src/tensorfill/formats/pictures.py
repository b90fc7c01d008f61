"""PNG, JPEG, GIF and BMP, through Pillow. Palettes are expanded, and alpha is one more sample."""

from __future__ import annotations

import warnings
from dataclasses import replace
from pathlib import Path
from types import ModuleType

import numpy as np
import PIL.Image
from PIL import ImageSequence, PngImagePlugin

from tensorfill.aliases import JsonObject
from tensorfill.formats import losses, reports
from tensorfill.formats.choosing import refuse_key
from tensorfill.formats.conversion import (
    calibrated,
    in_dtype,
    in_order,
    refuse_shape,
    visible_mask,
)
from tensorfill.formats.image import Image
from tensorfill.formats.interface import Backend, Writer
from tensorfill.formats.lazy import Stored
from tensorfill.formats.limits import check_fits
from tensorfill.formats.registry import needs_extra

_KEPT_MODES = ("L", "LA", "RGB", "RGBA", "I", "I;16", "I;16B", "F")
_DETAILS = {
    "icc_profile": "the colour profile",
    "exif": "the EXIF data",
    "transparency": "the transparent colour",
}
_HOLDS = "one picture, grey or with 2 to 4 samples for each pixel"


def read(path: Path, key: str | None, memory: int | str | None) -> Image:
    refuse_key(path, key)
    # The budget decides what is too large, not Pillow's warning.
    with warnings.catch_warnings(action="ignore"), PIL.Image.open(path) as picture:
        count = 1 if picture.format == "MPO" else getattr(picture, "n_frames", 1)
        mode, deep = _mode(picture), _is_deep_colour(path)
        pixel = np.asarray(PIL.Image.new(mode, (1, 1)))
        check_fits(path, count * picture.width * picture.height * pixel.nbytes * (1 + deep), memory)
        extras = _extras(picture)
        report = reports.from_text(extras["text"].pop(reports.KEY, None))
        native: JsonObject = {"lossy": picture.format in ("JPEG", "MPO"), "picture": extras}
        if picture.mode == "P" and count == 1:
            native["palette indices"] = np.asarray(picture)
        seconds = (picture.info.get("duration") or 0) / 1000
        values = (
            _deep_codec().png_decode(path.read_bytes()) if deep else _frames(picture, mode, count)
        )
    axes = "T" * (count > 1) + "YX"
    image = Image(
        Stored.loaded(values, path), axes.ljust(values.ndim, "S"), native=native, report=report
    )
    return calibrated(
        image.detailed(*_details(extras)), {"T": (seconds, 0.0, "second")} if seconds else {}
    )


def _mode(picture: PIL.Image.Image) -> str:
    if picture.mode in _KEPT_MODES:
        return picture.mode
    if picture.mode == "1":
        return "L"
    return "RGBA" if "transparency" in picture.info or picture.mode == "PA" else "RGB"


def _frames(picture: PIL.Image.Image, mode: str, count: int) -> np.ndarray:
    has_palette = picture.mode == "P"
    values = np.asarray(picture.convert(mode))
    if count > 1:
        values = np.empty((count, *values.shape), values.dtype)
        for index, frame in enumerate(ImageSequence.Iterator(picture)):
            values[index] = np.asarray(frame.convert(mode))
    # A palette may have a transparent entry that no pixel shows.
    is_opaque = has_palette and mode == "RGBA" and values[..., 3].min() == 255
    return values[..., :3] if is_opaque else values


def _extras(picture: PIL.Image.Image) -> JsonObject:
    kept: JsonObject = {
        key: picture.info[key] for key in ("dpi", "icc_profile", "exif") if key in picture.info
    }
    if picture.mode in ("L", "RGB", "I;16") and "transparency" in picture.info:
        kept["transparency"] = picture.info["transparency"]
    return {**kept, "text": dict(getattr(picture, "text", {}))}


def _details(extras: JsonObject) -> list[str]:
    phrases = [phrase for key, phrase in _DETAILS.items() if key in extras]
    return [*phrases, *filter(None, [losses.named("the text notes", extras.get("text", ()))])]


def _is_deep_colour(path: Path) -> bool:
    """Tell a PNG with several 16-bit samples for each pixel, which Pillow would cut to 8 bits."""
    with path.open("rb") as file:
        start = file.read(26)
    return start.startswith(b"\x89PNG") and start[24] == 16 and start[25] != 0


def _deep_codec() -> ModuleType:
    try:
        import imagecodecs
    except ImportError as error:
        raise needs_extra("16-bit colour PNG", "formats") from error
    return imagecodecs


def prepare(image: Image, name: str) -> Image:
    picture = in_order(image, name, "YXS", ("YX", "YXS"), _HOLDS)
    if picture.dtype == bool and picture.shape[2:] in ((2,), (4,)):
        picture = Image(picture.data.any(axis=2))  # marks in the alpha would hide the others
    picture = in_dtype(visible_mask(picture), name, "uint8 uint16")
    if picture.shape[2:] == (1,):
        picture = picture.rearranged([0, 1])
    if picture.shape[2:] > (4,):
        raise refuse_shape(image, name, _HOLDS)
    if picture.data.ndim == 3 and picture.dtype == np.uint16:
        _deep_codec()
    return replace(picture, native={}) if image.native.get("derived") else picture


def keeps(image: Image) -> set[str]:
    is_deep = image.data.ndim == 3 and image.dtype == np.uint16
    return set() if is_deep else set(_details(image.native.get("picture", {})))


def write(path: Path, image: Image) -> None:
    values = np.ascontiguousarray(image.data)
    if values.ndim == 3 and values.dtype == np.uint16:
        path.write_bytes(_deep_codec().png_encode(values))
        return
    extras = dict(image.native.get("picture", {}))
    notes = PngImagePlugin.PngInfo()
    for name, text in extras.pop("text", {}).items():
        notes.add_text(name, text)
    if image.report:
        notes.add_text(reports.KEY, reports.as_text(image.report))
    PIL.Image.fromarray(values).save(path, "PNG", pnginfo=notes, **extras)


BACKEND = Backend(read, Writer(prepare, keeps, write))
