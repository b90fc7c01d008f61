"""The command `info`."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated

from typer import Option

from tensorfill import summary
from tensorfill.cli import flags, terminal
from tensorfill.cli.paragraph import methods_paragraph
from tensorfill.cli.reading import QUICK_TO_READ, open_with_gaps
from tensorfill.errors import InputError

if TYPE_CHECKING:
    from tensorfill.aliases import JsonObject
    from tensorfill.formats import Image


def info(
    source: flags.Source,
    key: flags.Key = None,
    count: Annotated[
        bool, Option("--count", help="Count the missing voxels even of a large file.")
    ] = False,
    methods: Annotated[
        bool, Option("--methods", help="Print a paragraph on the fill, for a paper's methods.")
    ] = False,
    as_json: flags.Json = False,
) -> None:
    """Show a file's shape, axes, calibration and gaps, and how it was filled.

    \b
    Examples:
      tensorfill info scan.nii.gz
      tensorfill info filled.tif --methods
      tensorfill info data.mat --key video --json
    """
    image, gaps, *_ = open_with_gaps(source, key=key)
    if methods:
        _show_methods(image, as_json)
        return
    counts = count or image.data.nbytes <= QUICK_TO_READ
    facts = _facts(image, int(gaps.sum().compute()) if counts else None)
    if counts and image.estimates is not None:
        facts["estimates"] = int(image.estimates.sum().compute())
    if as_json:
        terminal.show_json(facts)
        return
    terminal.show_table(row for row in _rows(image, facts) if row[1] not in (None, ""))
    with _reading_reports(image):
        _show_fills(image, facts["estimates"])
    terminal.show_warnings(image.warnings)


def _reports(image: Image) -> list[JsonObject]:
    earlier = image.provenance.earlier if image.provenance else ()
    return [report for report in (*earlier, image.report) if report and "method" in report]


@contextmanager
def _reading_reports(image: Image) -> Iterator[None]:
    """A report is a file's content, and anyone may have edited it."""
    try:
        yield
    except (TypeError, ValueError, LookupError, AttributeError, OverflowError) as error:
        raise InputError(f"The report in {image.path} is damaged. See it with --json.") from error


def _show_fills(image: Image, estimates: int | None) -> None:
    voxels, reports, rows = math.prod(image.shape), _reports(image), []
    if image.estimates is not None:
        words = "add --count" if estimates is None else terminal.count_of(estimates, voxels)
        rows.append(("Estimates", words))
    for report in reversed(reports):
        program = f"tensorfill {report.get('version') or ''}".strip()
        rows.append(("Made by" if report is reports[-1] else "Before that", program))
        rows += summary.rows(report, voxels)
        rows += [("Warning", line) for line in report.get("warnings", ())]
    if rows:
        print()
        terminal.show_table(rows)


def _show_methods(image: Image, as_json: bool) -> None:
    if not (reports := _reports(image)):
        cause = " ".join(image.warnings) or "Only a result of tensorfill has one."
        raise InputError(f"{image.path} has no report of a fill. {cause}")
    with _reading_reports(image):
        paragraph, *references = methods_paragraph(reports, math.prod(image.shape))
    if as_json:
        terminal.show_json({"methods": paragraph, "references": references})
        return
    for line in (paragraph, *[""] * bool(references), *references):
        print(terminal.printable(line))


def _facts(image: Image, missing: int | None) -> JsonObject:
    import numpy as np

    marker = None if image.missing_value is None else np.asarray(image.missing_value).item()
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
        "report": image.report,
        "earlier_reports": list(image.provenance.earlier) if image.provenance else [],
        "estimates": None,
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
    ]
