"""The command `resample`."""

from __future__ import annotations

import re
from functools import partial
from typing import Annotated

from typer import Argument

from tensorfill.cli import flags, terminal
from tensorfill.cli.complete import describe_fill
from tensorfill.errors import InputError


def resample(
    source: flags.Source,
    target: Annotated[
        str, Argument(metavar="OUT", help="The file to write, in its suffix's format.")
    ],
    axis: Annotated[
        str | None, flags.text("--axis", "Z", "The axis; by default the only one of T and Z.")
    ] = None,
    factor: Annotated[
        str | None, flags.text("--factor", "N", "Divide each interval by this, or 'isotropic'.")
    ] = None,
    step: Annotated[
        str | None, flags.text("--step", "5D", "Even steps: a duration, or a number in IN's unit.")
    ] = None,
    at: Annotated[
        str | None, flags.text("--at", "FILE", "The dates or positions wanted, one on each line.")
    ] = None,
    spacing: Annotated[
        str | None, flags.text("--spacing", "2,0.5,0.5", "A voxel's size, in place of the file's.")
    ] = None,
    coords: flags.Coords = None,
    max_gap: flags.MaxGap = None,
    mask: flags.Mask = None,
    missing_value: flags.MissingValue = None,
    planes: flags.Planes = None,
    ignore: flags.Ignore = None,
    method: flags.Method = "auto",
    effort: flags.Effort = None,
    option: flags.Options = None,
    validate: flags.Validate = False,
    texture: flags.Texture = False,
    axes: flags.Axes = None,
    key: flags.Key = None,
    variable: flags.Variables = None,
    seed: flags.Seed = 0,
    memory: flags.Memory = None,
    tile: flags.Tile = None,
    workers: flags.Workers = None,
    scheduler: flags.Scheduler = None,
    save_mask: flags.SaveMask = None,
    save_uncertainty: flags.SaveUncertainty = None,
    overwrite: flags.Overwrite = False,
    as_json: flags.Json = False,
) -> None:
    """Add planes between the measured ones, and fill any gaps too.

    A measured plane that lies on the new grid is kept as it is. The same command resumes after an
    interruption.

    \b
    Examples:
      tensorfill resample stack.tif even.tif --axis Z --factor isotropic
      tensorfill resample movie.mp4 smooth.mp4 --factor 2
      tensorfill resample ndvi.nc regular.nc --variable ndvi --step 5D --max-gap T=60D
    """
    from tensorfill.in_memory.request import Request
    from tensorfill.runs import files, resampled_files
    from tensorfill.runs.aside import Settings
    from tensorfill.runs.joint_grid import Grid, with_spacing
    from tensorfill.runs.opening import Input, open_input

    if key is not None and variable:
        raise InputError("Give --key for one array, or --variable, not both.")
    quick = [] if effort is None else [f"effort={effort}"]
    options = flags.parse_options("complete", method, [*(option or ()), *quick])
    request = Request.parse(
        "complete", method, options, seed=seed, validate=validate, texture=texture
    )
    settings = Settings(
        request, files.Resources(memory, flags.parse_tile(tile), workers, scheduler)
    )
    outputs = files.Outputs(target, save_mask, save_uncertainty, overwrite)
    wanted = None if at is None else flags.read_lines(at)
    grid = Grid(axis, _number(factor), wanted, _number(step), flags.per_axis(max_gap, "--max-gap"))
    sizes = None if spacing is None else [_number(w) for w in re.split(r"[\s,x]+", spacing.strip())]

    def opened(given: object) -> Input:
        marked = open_input(
            given,
            mask=mask,
            ignore=ignore,
            missing_value=flags.parse_numbers(missing_value),
            planes=planes and " ".join(planes),
            coords=flags.coordinate_files(coords),
            axes=axes,
            key=key,
            memory=memory,
        )
        return with_spacing(marked, sizes)  # type: ignore[arg-type]

    with terminal.progress_bar("reading", as_json) as progress:
        run = (
            partial(resampled_files.resample_dataset, source, variable, opened)
            if variable
            else partial(resampled_files.resample_file, opened(source))
        )
        report, made = run(grid, outputs, settings, progress)
    if as_json:
        print(report.to_json())
        return
    new = int(made.is_new[made.kept].sum())
    count = f"{len(made.kept):,}: {len(made.kept) - new:,} measured and {new:,} new"
    written = [("Wrote", target), ("Mask", save_mask), ("Uncertainty", save_uncertainty)]
    facts = describe_fill(report, None)
    terminal.show_table([("Planes", count), *facts, *(row for row in written if row[1])])
    terminal.show_warnings(report.warnings)


def _number(word: str | None) -> float | str | None:
    """Return a number as one, and any other word as it is."""
    try:
        return None if word is None else float(word)
    except ValueError:
        return word
