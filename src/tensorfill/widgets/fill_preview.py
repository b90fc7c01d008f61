"""Fill gaps' preview: fill only the region in view, as layers that the next run takes away."""

from __future__ import annotations

from tensorfill import api
from tensorfill.aliases import Array, Region
from tensorfill.errors import InputError
from tensorfill.inputs.masks import find_missing
from tensorfill.results import ProgressCallback
from tensorfill.widgets.layers.blanks import read
from tensorfill.widgets.layers.channels import stacked
from tensorfill.widgets.layers.source import Arguments
from tensorfill.widgets.parts import wording
from tensorfill.widgets.parts.call import Call, within
from tensorfill.widgets.parts.outcome import Outcome


def fill_region(call: Call, region: Region, progress: ProgressCallback) -> Outcome:
    data = stacked([read(source.data[region]) for source in call.sources])
    with_channels = (slice(None),) * bool(call.channels) + region
    masks: Arguments = {
        key: _cut(mask, with_channels) for key, mask in call.make_masks(progress).items()
    }
    if find_missing(read(data), masks.get("missing"), call.keywords.get("missing_value")).all():
        raise InputError("Everything in view is missing. Zoom out, to take in some measured data.")
    result = api.complete(data, **masks, **within(call.keywords, with_channels), progress=progress)
    if not (count := result.report.filled):
        raise InputError("Nothing is missing in view. Move to some damage, or paint over it.")
    layers, report = [], result.report.to_dict()
    for number, source in enumerate(call.sources):
        own = number if call.channels else ...
        record = {"report": report, "estimates": result.missing[own]}
        layers.append(source.crop(region).image(result.data[own], "preview", **record))
    layers[0][1]["blending"] = "translucent"  # it must hide the damage under it
    text = f"Previewed {wording.voxels(count)}. {wording.verdict(result.report)}"
    return Outcome(text, layers, result.report.warnings, details=wording.answer(result.report))


def _cut(mask: Array, region: Region) -> Array:
    sizes = zip(region, mask.shape, strict=False)
    return read(mask[tuple(part if size > 1 else slice(None) for part, size in sizes)])
