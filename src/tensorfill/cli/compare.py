"""The command `compare`."""

from __future__ import annotations

import math
from typing import Annotated, Any

from typer import Option

import tensorfill
from tensorfill.cli import flags, terminal
from tensorfill.cli.reading import open_with_gaps


def compare(
    source: flags.Source,
    mask: flags.Mask = None,
    ignore: flags.Ignore = None,
    missing_value: flags.MissingValue = None,
    method: Annotated[
        list[str] | None,
        Option(
            "--method",
            "--methods",
            metavar="NAMES",
            help="The methods, with commas or repeated. NAME:KEY=VALUE:... gives one its options.",
        ),
    ] = None,
    axes: flags.Axes = None,
    key: flags.Key = None,
    seed: flags.Seed = 0,
    as_json: flags.Json = False,
) -> None:
    """Rank methods by their error on your own data.

    Measured voxels are hidden in the shape of the real gaps, and each method fills them.

    \b
    Examples:
      tensorfill compare stack.tif --mask damage.tif
      tensorfill compare cube.hdr --method auto,smooth,halrtc --json
      tensorfill compare cube.hdr --method tucker:rank=5 --method tucker:rank=20,20,5
    """
    names: list[Any] = []
    for word in method or ():
        listed, *pairs = word.split(":")
        names += listed.replace(",", " ").split()
        if pairs:
            name = names.pop() if listed.strip(", ") else ""
            names.append((name, flags.parse_options("complete", name, pairs)))
    with terminal.progress_bar("reading", as_json) as progress:
        marker = flags.parse_numbers(missing_value)
        image, gaps, ignored, _ = open_with_gaps(
            source, key=key, axes=axes, mask=mask, ignore=ignore, missing_value=marker
        )
        table = tensorfill.compare(
            image.data,
            gaps,
            names or None,
            ignore=ignored,
            axes=image.axes,
            seed=seed,
            progress=progress,
        )
    if as_json:
        rows = table.to_dicts()
        terminal.show_json(
            [row | {"rmse": None} if not math.isfinite(row["rmse"]) else row for row in rows]
        )
        return
    terminal.show_table(
        [(row.name, terminal.figure(row.rmse), f"{row.seconds:.2f}") for row in table],
        ("Method", "Hold-out RMSE", "Seconds"),
        numeric=2,
    )
    notes = [f"{row.name}: {line}" for row in table for line in row.warnings]
    terminal.show_warnings([*image.warnings, *notes])
