"""Write a repair to a file on a worker, with its channels, its report and its filled voxels."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import count
from pathlib import Path

import dask.array as da
import numpy as np
from napari.layers import Image

from tensorfill import formats
from tensorfill.formats.registry import FORMATS
from tensorfill.results import Progress, ProgressCallback
from tensorfill.widgets.layers.source import Source
from tensorfill.widgets.parts.outcome import Outcome
from tensorfill.widgets.repair.overlay import DATA, MISSING, whole
from tensorfill.widgets.repair.state import State
from tensorfill.widgets.repair.survey import Subject
from tensorfill.widgets.writer import source_image

_USUAL_SUFFIX = ".ome.tif"


def suggested_name(image: Image) -> str:
    """Return a name beside the image's file and in its format, if that can be written."""
    if not image.source.path:
        return f"filled{_USUAL_SUFFIX}"
    path = Path(image.source.path)
    suffixes = [s for one in FORMATS for s in one.writes if path.name.lower().endswith(s)]
    suffix = max(suffixes, key=len, default=_USUAL_SUFFIX)
    stem = path.name[: -len(suffix)] if suffixes else path.stem
    return str(path.with_name(f"{stem}-filled{suffix}"))


def file_filters() -> str:
    """Return the formats as Qt's file dialog wants them."""
    patterns = {one.name: [f"*{suffix}" for suffix in one.writes] for one in FORMATS if one.writes}
    every = {"All that can be written": [p for own in patterns.values() for p in own]}
    return ";;".join(f"{name} ({' '.join(own)})" for name, own in (every | patterns).items())


def save_repair(
    path: str, sources: Sequence[Source], subject: Subject, state: State, progress: ProgressCallback
) -> Outcome:
    """The user has agreed to replace a file of that name. The source's own is never replaced."""
    data, filled = (whole(subject.data, part, state.fills, state.lazy) for part in (DATA, MISSING))
    image = source_image(*sources)
    report = state.report()
    assert report is not None
    image = image.with_fill(_watched(image.with_data(data).data, progress), None, report.to_dict())
    warnings = formats.write_image(path, image, overwrite=True, filled=filled)
    return Outcome(f"Saved to {path}.", warnings=warnings)


def _watched(data: da.Array, progress: ProgressCallback) -> da.Array:
    """Report progress as the blocks are read, which also lets a cancel stop the writing."""
    done, total = count(1), math.prod(data.numblocks)

    def passed_on(block: np.ndarray) -> np.ndarray:
        progress(Progress(min(next(done) / total, 1.0), "saving"))
        return block

    return data.map_blocks(passed_on, name=f"saving-{data.name}", meta=np.zeros(0, data.dtype))
