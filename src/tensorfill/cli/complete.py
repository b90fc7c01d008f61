"""The command `complete`."""

from __future__ import annotations

import json
import math
import time
from pathlib import Path
from typing import Annotated

from typer import Argument

import tensorfill
from tensorfill import summary
from tensorfill.cli import flags, terminal
from tensorfill.errors import InputError
from tensorfill.results import Report

NOTHING_MISSING = (
    "Nothing is missing. Say what to fill with --mask FILE, --missing-value V or --planes,"
    " or have it found with --detect KINDS."
)


def complete(
    source: flags.Source,
    target: Annotated[
        str, Argument(metavar="OUT", help="The file to write, in its suffix's format.")
    ],
    mask: flags.Mask = None,
    missing_value: flags.MissingValue = None,
    planes: flags.Planes = None,
    ignore: flags.Ignore = None,
    coords: flags.Coords = None,
    max_gap: flags.MaxGap = None,
    detect: Annotated[
        list[str] | None,
        flags.text("--detect", "KINDS", f"Find and fill defects: all, or of {flags.KINDS}."),
    ] = None,
    sensitivity: flags.Sensitivity = 1.0,
    method: flags.Method = "auto",
    effort: flags.Effort = None,
    option: flags.Options = None,
    plan: Annotated[
        str | None, flags.text("--plan", "FILE", "Reuse what auto chose in this --json report.")
    ] = None,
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
    preview: Annotated[
        str | None,
        flags.text("--preview", "FILE.png", "Draw the most damaged slices, and their fill."),
    ] = None,
    save_mask: flags.SaveMask = None,
    save_uncertainty: flags.SaveUncertainty = None,
    overwrite: flags.Overwrite = False,
    as_json: flags.Json = False,
) -> None:
    """Fill the gaps of a file, and keep its metadata.

    NaN, and what the file itself marks as bad, always count as missing. Measured values are kept
    as they are. The same command resumes after an interruption.

    \b
    Examples:
      tensorfill complete stack.tif filled.tif --mask damage.tif --preview check.png
      tensorfill complete scan.nii.gz filled.nii.gz --detect slices --save-mask estimates.nii.gz
      tensorfill complete cube.hdr filled.ome.zarr --missing-value -9999 --memory 2GB
      tensorfill complete movie.tif filled.tif --planes T=17,40-43 --save-uncertainty error.tif
      tensorfill complete sea.nc filled.nc --variable SST --ignore border
      tensorfill complete batch/*.tif out/ --missing-value 0 --one-plan
      tensorfill complete in.zarr out.zarr --method halrtc --option max_iterations=200
    """
    from tensorfill.cli import preview as previews

    started = time.monotonic()
    planned = [] if plan is None else [f"plan={json.dumps(_read_plan(plan, method))}"]
    planned += [] if effort is None else [f"effort={effort}"]
    options = flags.parse_options("complete", method, [*(option or ()), *planned])
    if preview is not None and variable:
        raise InputError("--preview draws one array. Name that with --key, in place of --variable.")
    if preview is not None:
        others = [source, target, *(mask or ()), *(ignore or ()), plan, save_mask, save_uncertainty]
        previews.check_picture(preview, others, overwrite)
    with terminal.progress_bar("reading", as_json) as progress:
        image = (
            None if variable else tensorfill.open(source, key=key, memory=memory).with_axes(axes)
        )
        with previews.mask_path(save_mask, preview) as estimates:
            report = tensorfill.complete_file(
                image or source,
                target,
                mask=mask,
                ignore=ignore,
                planes=planes and " ".join(planes),
                coords=flags.coordinate_files(coords),
                max_gap=flags.per_axis(max_gap, "--max-gap"),
                missing_value=flags.parse_numbers(missing_value),
                detect=detect and ",".join(detect),
                sensitivity=sensitivity,
                method=method,
                axes=axes,
                key=key,
                variables=variable,
                seed=seed,
                validate=validate,
                texture=texture,
                memory=memory,
                tile=flags.parse_tile(tile),
                workers=workers,
                scheduler=scheduler,
                overwrite=overwrite,
                save_mask=estimates,
                save_uncertainty=save_uncertainty,
                progress=progress,
                **options,
            )
            if image and preview is not None and estimates is not None:
                previews.draw_result(preview, image, target, estimates)
    if as_json:
        print(report.to_json())
        return
    if report.filled:
        facts = describe_fill(report, math.prod(image.shape) if image else None)
    else:
        terminal.say("No defect was found. " * bool(detect) + NOTHING_MISSING, "bold")
        facts = []
    written = [
        ("Wrote", target + " (a copy)" * (not report.filled)),
        ("Mask", save_mask),
        ("Uncertainty", save_uncertainty),
        ("Preview", preview),
    ]
    facts += [row for row in written if row[1] is not None]
    terminal.show_table([*facts, ("Took", f"{time.monotonic() - started:.1f} s")])
    terminal.show_warnings(report.warnings)


def describe_fill(report: Report, voxels: int | None) -> list[tuple[str, str | None]]:
    """Return the rows that say what was filled, by what, and how well."""
    if report.variables:
        each = ((name, Report.from_dict(own)) for name, own in report.variables.items())
        return [
            row for name, own in each for row in [("Variable", name), *describe_fill(own, None)]
        ]
    rows: list[tuple[str, str | None]] = [*summary.rows(vars(report), voxels)]
    if report.expected_rmse is None:
        rows.append(
            ("Expected error", "not estimated" + "; add --validate" * (report.method != "auto"))
        )
    return rows


def _read_plan(path: str, method: str) -> object:
    if method != "auto":
        raise InputError(f"--plan is for the method auto, not {method}. Leave one of them out.")
    try:
        report = json.loads(Path(path).read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read the plan {path}: {error.strerror}.") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"The plan {path} is not JSON. Save one with --json > FILE.") from error
    plan = report.get("plan", report) if isinstance(report, dict) else None
    if not plan:
        raise InputError(f"{path} holds no plan. Save the --json report of a run of auto.")
    return plan
