"""Fill gaps' run into a zarr store, which can be resumed, and the layers that show the store."""

from __future__ import annotations

from pathlib import Path

import dask.array as da
from magicgui.types import FileDialogMode
from magicgui.widgets import CheckBox, FileEdit

from tensorfill import formats
from tensorfill.aliases import Array
from tensorfill.errors import InputError
from tensorfill.inputs.masks import find_missing
from tensorfill.results import ProgressCallback
from tensorfill.widgets.layers.source import Arguments
from tensorfill.widgets.layers.tiles import with_overview
from tensorfill.widgets.parts import wording
from tensorfill.widgets.parts.call import Call
from tensorfill.widgets.parts.controls import Fold, tip
from tensorfill.widgets.parts.outcome import Outcome
from tensorfill.widgets.reader import stored_result
from tensorfill.widgets.writer import source_image

_TITLE = "Fill a large image into a file"


class StoreForm(Fold):
    """The choice of a store to fill into."""

    def __init__(self) -> None:
        self.target = FileEdit(
            mode=FileDialogMode.OPTIONAL_FILE,
            filter="zarr stores (*.zarr)",
            tooltip=tip(
                "NAME.ome.zarr or NAME.zarr. Fill then solves all that is marked into this store."
                " Fill again to resume an interrupted run."
            ),
        )
        self.target.line_edit.native.setPlaceholderText("filled.ome.zarr")
        self.target.choose_btn.text = "Choose…"
        self.overwrite = CheckBox(text="Overwrite", tooltip=tip("Replace an existing store."))
        super().__init__(_TITLE, self.target, self.overwrite)
        self.target.changed.connect(self._show_target)

    @property
    def is_used(self) -> bool:
        return bool(self.target.line_edit.value.strip())

    def keywords(self) -> Arguments:
        """Return the arguments that `complete_file` needs."""
        target = self.target.line_edit.value.strip()
        target = target if "://" in target else str(Path(target).expanduser().absolute())
        if not formats.is_zarr_target(target):
            raise InputError("End the store's name in .ome.zarr or .zarr, or leave it empty.")
        return {"target": target, **({"overwrite": True} if self.overwrite.value else {})}

    def _show_target(self) -> None:
        self.retitle(f"{_TITLE} (in use)" if self.is_used else _TITLE)


def fill_store(call: Call, progress: ProgressCallback) -> Outcome:
    image, target = source_image(*call.sources), call.keywords["target"]
    for mask in call.masks.values():  # the run may get only a copy of it
        formats.check_target(target, image, overwrite=True, sources=mask.paths)
    report = call.run(progress, image)
    stored, missing = stored_result(target, image)
    levels: list[Array] = list(stored)
    if missing is None:  # a plain zarr array has no place for labels
        missing = _gaps(call, progress)
    record = {"report": report.to_dict(), "script": call.script()}
    layers = []
    for number, source in enumerate(call.sources):
        own = number if call.channels else ...
        shown = [level[own] for level in levels]
        layers.append(source.image(shown, "filled", estimates=missing[own], **record))
    estimates = call.source.overview(
        missing.max(0) if call.channels else missing, "estimates", **record
    )
    text = f"Filled {wording.voxels(report.filled or 0)}. {wording.verdict(report)}"
    layers.append(with_overview(estimates, progress))
    return Outcome(
        f"{text}\nSaved to {target}.", layers, report.warnings, None, wording.answer(report)
    )


def _gaps(call: Call, progress: ProgressCallback) -> da.Array:
    value = call.keywords.get("missing_value")
    found = da.asarray(call.data()).map_blocks(find_missing, None, value, dtype=bool)
    masks = {key: da.asarray(mask).astype(bool) for key, mask in call.make_masks(progress).items()}
    found = found | masks["mask"] if "mask" in masks else found
    return found & ~masks["ignore"] if "ignore" in masks else found
