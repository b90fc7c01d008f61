"""The command `detect`."""

from __future__ import annotations

import math
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

import tensorfill
from tensorfill.cli import flags, terminal
from tensorfill.cli.reading import QUICK_TO_READ, open_with_gaps
from tensorfill.results import Report

if TYPE_CHECKING:
    import dask.array as da

    from tensorfill.formats import Image
    from tensorfill.results import ProgressCallback


def detect(
    source: flags.Source,
    target: Annotated[
        str | None, Argument(metavar="[OUT]", help="Write a mask here, for complete's --mask.")
    ] = None,
    kinds: Annotated[
        list[str] | None,
        Option("--kinds", "--detect", metavar="KINDS", help=f"Some of {flags.KINDS}; or all."),
    ] = None,
    sensitivity: flags.Sensitivity = 1.0,
    labels: Annotated[
        bool, Option("--labels", help="Write 1 to 6 for the kinds, in place of 1 for all.")
    ] = False,
    ignore: flags.Ignore = None,
    missing_value: flags.MissingValue = None,
    axes: flags.Axes = None,
    key: flags.Key = None,
    overwrite: flags.Overwrite = False,
    as_json: flags.Json = False,
) -> None:
    """Find defects, count them, and write them as a mask.

    \b
    Examples:
      tensorfill detect stack.tif
      tensorfill detect stack.tif mask.tif --kinds hot,spikes --sensitivity 1.5
    """
    import dask.array as da

    from tensorfill.defects import KINDS, parse_kinds
    from tensorfill.formats.provenance.model import Provenance
    from tensorfill.runs import export

    chosen, notes = parse_kinds(",".join(kinds or ["all"])), []
    with terminal.progress_bar("reading", as_json) as progress, TemporaryDirectory() as scratch:
        marker = flags.parse_numbers(missing_value)
        opened = open_with_gaps(source, key=key, axes=axes, ignore=ignore, missing_value=marker)
        image = opened.image
        if target is not None:
            export.check_targets(
                {target: "uint8" if labels else bool},
                image,
                sources=opened.files,
                overwrite=overwrite,
            )
        found = _labels(image, opened.unusable, chosen, sensitivity, Path(scratch), progress)
        totals = da.compute(*((found == KINDS.index(kind) + 1).sum() for kind in chosen))
        counts = dict(zip(chosen, map(int, totals), strict=True))
        if target is not None:
            mask = replace(image.derived(found if labels else found > 0), provenance=Provenance())
            report = Report("detect", {"sensitivity": sensitivity}, detected=counts)
            notes = export.write_arrays({target: mask}, image, overwrite=overwrite, report=report)
    flagged, voxels = sum(counts.values()), math.prod(image.shape)
    warnings = [*image.warnings, *notes]
    if as_json:
        terminal.show_json(
            {"flagged": flagged, "voxels": voxels, "kinds": counts, "warnings": warnings}
        )
        return
    terminal.show_table([(kind, f"{n:,}") for kind, n in counts.items()], ("Kind", "Voxels"), 1)
    terminal.say(f"Flagged {terminal.count_of(flagged, voxels)}.", "bold")
    if target is not None:
        terminal.say(f"Wrote {target}. Check it, then give it to 'tensorfill complete' as --mask.")
    terminal.show_warnings(warnings)


def _labels(
    image: Image,
    gaps: da.Array,
    kinds: tuple[str, ...],
    sensitivity: float,
    scratch: Path,
    progress: ProgressCallback | None,
) -> da.Array:
    """Search once, and hold the labels in memory or, for a large image, on disk."""
    import dask.array as da

    from tensorfill.formats import Image
    from tensorfill.runs import export

    data = da.ma.masked_array(image.data, gaps)
    small = data.nbytes <= QUICK_TO_READ
    found = tensorfill.find_defects(
        data.compute() if small else data,
        kinds,
        sensitivity=sensitivity,
        axes=image.axes,
        labels=True,
        progress=progress,
    )
    if small:
        return da.from_array(found)
    export.write_arrays({scratch / "labels.zarr": found}, Image(found), progress=progress)
    return tensorfill.open(scratch / "labels.zarr").data
