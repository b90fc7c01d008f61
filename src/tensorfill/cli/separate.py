"""The command `separate`."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument

import tensorfill
from tensorfill.cli import flags, terminal
from tensorfill.cli.reading import open_with_gaps
from tensorfill.errors import InputError


def separate(
    source: flags.Source,
    low_rank: Annotated[
        str, Argument(metavar="LOW_RANK", help="The file for the background, or the clean data.")
    ],
    sparse: Annotated[
        str | None,
        Argument(metavar="[SPARSE]", help="The file for the foreground, or the outliers."),
    ] = None,
    mask: flags.Mask = None,
    missing_value: flags.MissingValue = None,
    method: flags.Method = "pstnn",
    option: flags.Options = None,
    axes: flags.Axes = None,
    key: flags.Key = None,
    seed: flags.Seed = 0,
    memory: flags.Memory = None,
    tile: flags.Tile = None,
    workers: flags.Workers = None,
    scheduler: flags.Scheduler = None,
    overwrite: flags.Overwrite = False,
    as_json: flags.Json = False,
) -> None:
    """Split a file into a low-rank and a sparse part.

    Both parts are floating point, and they add up to IN wherever that is not missing.

    \b
    Examples:
      tensorfill separate movie.tif background.tif foreground.tif
      tensorfill separate cube.hdr clean.zarr --method tnn
    """
    from tensorfill.in_memory.separation import parts_dtype
    from tensorfill.runs import export

    options = flags.parse_options("separate", method, option)
    marker = flags.parse_numbers(missing_value)
    targets = [low_rank] if sparse is None else [low_rank, sparse]
    with terminal.progress_bar("reading", as_json) as progress:
        opened = open_with_gaps(
            source, key=key, axes=axes, mask=mask, missing_value=marker, memory=memory
        )
        image, sources = opened.image, opened.files
        if sparse is not None and Path(sparse).resolve() == Path(low_rank).resolve():
            raise InputError(f"LOW_RANK and SPARSE are both {sparse}. Give each its own name.")
        dtypes = dict.fromkeys(targets, parts_dtype(image.dtype))
        export.check_targets(dtypes, image, sources=sources, overwrite=overwrite)
        parts = tensorfill.separate(
            image.data,
            opened.unusable,
            method=method,
            axes=image.axes,
            seed=seed,
            memory=memory,
            tile=flags.parse_tile(tile),
            **options,
        )
        # Only the low-rank part has values in the gaps.
        kept = image.with_fill(image.data, parts.missing, parts.report.to_dict()).provenance
        clean = replace(image.derived(parts.low_rank), provenance=kept)
        notes = export.write_arrays(
            dict(zip(targets, (clean, parts.sparse), strict=False)),
            like=image,
            sources=sources,
            overwrite=overwrite,
            report=parts.report,
            memory=memory,
            workers=workers,
            scheduler=scheduler,
            progress=progress,
        )
    lines = [*image.warnings, *parts.report.warnings, *notes]
    report = replace(parts.report, warnings=list(dict.fromkeys(lines)))
    if as_json:
        print(report.to_json())
        return
    terminal.show_table([("Method", method), *zip(("Low rank", "Sparse"), targets, strict=False)])
    terminal.show_warnings(report.warnings)
