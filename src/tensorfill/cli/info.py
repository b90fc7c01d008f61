"""The command `info`."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Annotated

from typer import Option

from tensorfill.cli import flags, terminal
from tensorfill.cli.reading import QUICK_TO_READ, open_with_gaps

if TYPE_CHECKING:
    from tensorfill.aliases import JsonObject
    from tensorfill.formats import Image


def info(
    source: flags.Source,
    key: flags.Key = None,
    count: Annotated[
        bool, Option("--count", help="Count the missing voxels even of a large file.")
    ] = False,
    as_json: flags.Json = False,
) -> None:
    """Show a file's shape, axes, calibration and gaps.

    \b
    Examples:
      tensorfill info scan.nii.gz
      tensorfill info data.mat --key video --json
    """
    image, gaps, *_ = open_with_gaps(source, key=key)
    missing = int(gaps.sum().compute()) if count or image.data.nbytes <= QUICK_TO_READ else None
    facts = _facts(image, missing)
    if as_json:
        terminal.show_json(facts)
        return
    terminal.show_table(row for row in _rows(image, facts) if row[1] not in (None, ""))
    terminal.show_warnings(image.warnings)


def _facts(image: Image, missing: int | None) -> JsonObject:
    import numpy as np

    from tensorfill import formats

    marker = None if image.missing_value is None else np.asarray(image.missing_value).item()
    stored = "zarr" in (image.format or "").lower()
    record = (formats.read_record(image.path) if stored and image.path else None) or {}
    return {
        "path": image.path,
        "format": image.format,
        "shape": image.shape,
        "dtype": image.dtype.name,
        "axes": image.axes,
        "scale": image.scale,
        "translation": image.translation,
        "units": image.units,
        "channel_names": image.channel_names,
        "levels": len(image.levels),
        "labels": list(image.labels),
        "missing_value": marker if marker is not None and math.isfinite(marker) else None,
        "missing": missing,
        "warnings": image.warnings,
        "report": record.get("report", image.report),
    }


def _rows(image: Image, facts: JsonObject) -> list[tuple[str, object]]:
    from rich.filesize import decimal

    voxels, missing = math.prod(image.shape), facts["missing"]
    steps = [
        f"{letter}={step:.6g} {unit or ''}".strip()
        for letter, step, unit in zip(
            image.axes or "Q" * len(image.shape),
            image.scale or (),
            image.units or [None] * len(image.shape),
            strict=False,
        )
        if unit or step != 1
    ]
    names = image.channel_names or ()
    report = facts["report"] if isinstance(facts["report"], dict) else {}
    error = report.get("expected_rmse")
    return [
        ("Path", image.path),
        ("Format", image.format),
        ("Shape", " x ".join(map(str, image.shape))),
        ("Axes", image.axes or "not named"),
        ("Type", f"{image.dtype.name} ({decimal(image.data.nbytes)})"),
        ("Voxel size", ", ".join(steps)),
        ("Channels", ", ".join(names if len(names) <= 8 else [*names[:3], "...", names[-1]])),
        ("Levels", facts["levels"] if facts["levels"] > 1 else None),
        ("Labels", ", ".join(image.labels)),
        ("Missing value", facts["missing_value"]),
        ("Missing", "add --count" if missing is None else terminal.count_of(missing, voxels)),
        ("Made by", report.get("method")),
        ("Expected error", terminal.figure(error) if isinstance(error, float) else None),
    ]
