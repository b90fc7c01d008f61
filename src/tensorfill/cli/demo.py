"""The command `demo`: damage a time-lapse, fill it, and show how well that went."""

from __future__ import annotations

import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import tensorfill
from tensorfill.cli import terminal
from tensorfill.cli.complete import describe_fill

_FILES = ("damaged.ome.zarr", "mask.zarr", "filled.ome.zarr", "uncertainty.ome.zarr", "demo.png")


def demo(
    folder: Annotated[Path, Argument(metavar="[FOLDER]", help="Where to write.")] = Path(
        "tensorfill-demo"
    ),
    viewer: Annotated[
        bool,
        Option("--viewer/--no-viewer", help="Open the result in napari, if there is a display."),
    ] = True,
) -> None:
    """Damage a time-lapse of moving tissue, fill it, and compare with the truth.

    Writes damaged.ome.zarr, mask.zarr, filled.ome.zarr, uncertainty.ome.zarr and demo.png to
    FOLDER, in place of those of an earlier run.

    \b
    Examples:
      tensorfill demo
      tensorfill demo /tmp/trial --no-viewer
    """
    import numpy as np

    from tensorfill import formats, samples
    from tensorfill.cli import picture

    picture.require_pillow()
    sample = samples.timelapse()
    damaged, mask, target, errors, png = (folder / name for name in _FILES)
    folder.mkdir(parents=True, exist_ok=True)
    image = formats.Image(sample.damaged, sample.axes, sample.scale)
    formats.write_image(damaged, image, overwrite=True)
    formats.write_image(mask, image.derived(sample.missing), overwrite=True)
    terminal.say("Tissue drifts behind dust. One frame has a hair on it, and one is lost.", "bold")
    terminal.say(f"Filling it. In {folder}, the command for that is:")
    terminal.say(f"  tensorfill complete {damaged.name} {target.name} --mask {mask.name}", "dim")
    with terminal.progress_bar("reading") as progress:
        report = tensorfill.complete_file(
            damaged, target, mask=mask, save_uncertainty=errors, overwrite=True, progress=progress
        )
    filled, uncertainty = (np.asarray(tensorfill.open(path).data) for path in (target, errors))
    linear = sample.best_linear()
    stacks = {
        "damaged": np.where(sample.missing, np.nan, sample.truth),
        "linear interpolation": linear,
        "tensorfill": filled,
        "truth": sample.truth,
    }
    rows = [
        picture.Row(
            f"frame {t}", {k: a[t] for k, a in stacks.items()}, sample.truth[t], uncertainty[t]
        )
        for t in (samples.HAIRY_FRAME, samples.DROPPED_FRAME)
    ]
    picture.save(png, rows, panel=max(filled.shape))
    baseline = (
        f"{terminal.figure(sample.rmse(linear))} (true error, along its best axis for each gap)"
    )
    terminal.show_table(
        [
            *describe_fill(report, filled.size),
            ("True error", terminal.figure(sample.rmse(filled))),
            ("Linear interpolation", baseline),
            ("Picture", png),
            ("Data", sample.credit),
        ]
    )
    terminal.show_warnings(report.warnings)
    if viewer and _has_display() and find_spec("napari"):
        terminal.say("Opening napari. Close its window to finish.")
        stores = [str(store.resolve()) for store in (damaged, target)]
        if subprocess.call([sys.executable, "-m", "napari", "--plugin", "tensorfill", *stores]):
            terminal.show_warnings([f"napari did not run. The result is in {png}."])


def _has_display() -> bool:
    if sys.platform in ("darwin", "win32"):
        return "SSH_CONNECTION" not in os.environ
    return bool(os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"))
