"""Open the files whose scale, axes or labels napari's own reader loses."""

from __future__ import annotations

import html
import uuid
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import dask.array as da
import numpy as np

from tensorfill import formats
from tensorfill.aliases import Array
from tensorfill.errors import FillWarning
from tensorfill.formats import registry
from tensorfill.formats.conversion import unit_name
from tensorfill.formats.opening import is_dicom_folder
from tensorfill.formats.zarr.layout import LABEL
from tensorfill.formats.zarr.stores import is_store
from tensorfill.inputs.axes import UNKNOWN
from tensorfill.labels.record import holds_labels
from tensorfill.widgets.layers.contrast import value_range
from tensorfill.widgets.layers.label_edits import MOST_VOXELS
from tensorfill.widgets.layers.scans import FILE
from tensorfill.widgets.layers.source import IDENTITY, MADE_FOR, ROLE, Arguments, NewLayer

_SMALL_FILE_BYTES = 1 << 28  # a file this small is loaded, and then scrolls and fills faster


def get_reader(path: str | Sequence[str]) -> Callable[..., list[NewLayer]] | None:
    """Return the reader, if the path is ours. A folder is if it is zarr or a DICOM series."""
    if not isinstance(path, str | Path) and all(map(_is_dicom, path)):
        return lambda paths: read_layers(Path(paths[0]).parent)
    if not isinstance(path, str | Path) or not formats.can_open(path):
        return None
    is_other_folder = Path(path).is_dir() and not (is_store(str(path)) or _is_dicom(path))
    return None if is_other_folder else read_layers


def _is_dicom(path: str | Path) -> bool:
    if Path(path).is_dir():
        return is_dicom_folder(Path(path))
    return registry.by_suffix(str(path)) is registry.DICOM


def read_layers(path: str | Path) -> list[NewLayer]:
    """Return a file's image, its label images, and the voxels that it says are bad."""
    image = formats.open_image(path)
    for line in image.warnings:
        # napari shows a warning in a label that would take a file's text for markup.
        warnings.warn(html.escape(line, quote=False), FillWarning, stacklevel=2)
    image, identity = _planes_last(image), uuid.uuid4().hex
    name = Path(path).name.partition(".")[0] or Path(path).name
    rgb = bool(image.axes and image.axes.endswith("S")) and image.shape[-1] in (3, 4)
    metadata: Arguments = {FILE: image, IDENTITY: identity}
    if image.report is not None:
        metadata["report"] = image.report
    if image.missing_value is not None:
        metadata["missing_value"] = image.missing_value
    if image.channel_names:
        metadata["channel_names"] = list(image.channel_names)
    own = {"name": name, "rgb": rgb, "metadata": metadata}
    if holds_labels(image) and not rgb:
        return [_segmentation(image, name)]
    layers = [_layer(image, "image", len(image.shape) - rgb, own)]
    for key, label in image.labels.items():
        if key == LABEL:
            layers.append(_layer(label, "labels", len(label.shape), _as_estimates(name)))
        else:
            layers.append(_segmentation(label, f"{name} {key}"))
    if (estimates := image.estimates) is not None and LABEL not in image.labels:
        layers.append(_marks(image, estimates, rgb, _as_estimates(name)))
    for role, marks in {"missing": image.missing, "ignore": image.ignore}.items():
        if marks is not None:
            own = {"name": f"{name} {role}", "metadata": {ROLE: role, MADE_FOR: identity}}
            own["visible"] = role == "missing"
            layers.append(_marks(image, marks, rgb, own))
    return layers


def _segmentation(image: formats.Image, name: str) -> NewLayer:
    """Describe a Labels layer. Saved work is loaded if it can be, so that it can be painted."""
    own = {"name": name, "metadata": {FILE: image, "report": image.report}}
    if image.dtype.kind == "f":
        image = image.with_data(da.nan_to_num(image.data).astype(np.int32))
    elif image.provenance is not None and image.data.size <= MOST_VOXELS:
        return _layer(replace(image, coarser=()), "labels", len(image.shape), own, load=True)
    return _layer(image, "labels", len(image.shape), own)


def _as_estimates(name: str) -> Arguments:
    look = {"visible": False, "opacity": 0.5}
    return {"name": f"{name} estimates", "metadata": {ROLE: "estimates"}, **look}


def _marks(image: formats.Image, marks: Array, rgb: bool, own: Arguments) -> NewLayer:
    """Describe a Labels layer that marks voxels of an image, or pixels of a colour image."""
    marked = image.derived(da.broadcast_to(da.asarray(marks), image.shape).astype(np.uint8))
    data, arguments, kind = _layer(marked, "labels", len(image.shape) - rgb, own)
    return data.max(axis=-1) if rgb else data, arguments, kind


def _planes_last(image: formats.Image) -> formats.Image:
    """Put Y and X last, but for the colours of RGB: napari shows the last two axes."""
    axes = image.axes or ""
    if "Y" not in axes or "X" not in axes or axes.removesuffix("S").endswith("YX"):
        return image
    order = sorted(range(len(axes)), key=lambda axis: "TCZYXS".find(axes[axis]))
    labels = {key: _planes_last(label) for key, label in image.labels.items()}
    coarser = tuple(level.transpose(order) for level in image.coarser)
    return replace(image.rearranged(order), labels=labels, coarser=coarser)


def stored_result(target: str, source: formats.Image) -> tuple[list[da.Array], da.Array | None]:
    """Open a filled store in its source's axis order: the levels, and the filled voxels or None."""
    image = formats.open_image(target)
    order = np.argsort(formats.ZarrLayout.plan(target, source).order).tolist()
    label = image.labels.get(LABEL)
    return [level.transpose(order) for level in image.levels], label.data.transpose(
        order
    ) if label else None


def placement(image: formats.Image, ndim: int) -> Arguments:
    """Return the arguments that give a layer the calibration of an image's first axes."""
    known = {"scale": image.scale, "translate": image.translation}
    arguments: Arguments = {key: values[:ndim] for key, values in known.items() if values}
    if image.axes:
        letters = enumerate(image.axes[:ndim], -ndim)
        arguments["axis_labels"] = tuple(str(n) if a == UNKNOWN else a.lower() for n, a in letters)
    if image.units:
        arguments["units"] = tuple(unit_name(unit) or "pixel" for unit in image.units[:ndim])
    return arguments


def _layer(
    image: formats.Image, kind: str, ndim: int, own: Arguments, load: bool = False
) -> NewLayer:
    levels: list[Array] = list(image.levels)
    stays_lazy = "zarr" in (image.format or "").lower() or image.data.nbytes > _SMALL_FILE_BYTES
    if load or not stays_lazy:
        levels = [np.array(level, order="C") for level in levels]
    several = len(levels) > 1
    arguments = {**placement(image, ndim), "multiscale": several, **own}
    if kind == "image" and image.missing_value is not None and not own["rgb"]:
        arguments["contrast_limits"] = value_range(levels[-1], image.missing_value)
    if kind == "labels" and (names := image.label_names):
        arguments["features"] = {"index": list(names), "name": list(names.values())}
    return levels if several else levels[0], arguments, kind
