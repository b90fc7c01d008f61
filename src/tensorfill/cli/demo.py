"""The command `demo`: damage a real scan, fill it by tiles, and show how well that went."""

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

_TILE = (24, 64, 80)
_SHOWN = (11, 6)  # a plane with holes and lost lines, and the lost slice


def demo(
    folder: Annotated[Path, Argument(metavar="[FOLDER]", help="Where to write.")] = Path(
        "tensorfill-demo"
    ),
    viewer: Annotated[
        bool,
        Option("--viewer/--no-viewer", help="Open the result in napari, if there is a display."),
    ] = True,
) -> None:
    """Damage a real MRI scan, fill it, and compare with the truth.

    Writes damaged.ome.zarr, mask.zarr, filled.ome.zarr and demo.png to FOLDER, in place of those of
    an earlier run.

    \b
    Examples:
      tensorfill demo
      tensorfill demo /tmp/trial --no-viewer
    """
    import numpy as np

    from tensorfill import formats, samples
    from tensorfill.cli import picture

    picture.require_pillow()
    scan = samples.mri()
    damaged, mask, target, png = (
        folder / name for name in ("damaged.ome.zarr", "mask.zarr", "filled.ome.zarr", "demo.png")
    )
    folder.mkdir(parents=True, exist_ok=True)
    image = formats.Image(scan.damaged, scan.axes, scan.scale, units=scan.units)
    formats.write_image(damaged, image, overwrite=True)
    formats.write_image(mask, image.derived(scan.missing), overwrite=True)
    terminal.say("A real brain scan has lost a slice, some scan lines and two patches.", "bold")
    terminal.say(f"Filling it by tiles. In {folder}, the command for that is:")
    terminal.say(f"  tensorfill complete {damaged.name} {target.name} --mask {mask.name}", "dim")
    with terminal.progress_bar("reading") as progress:
        report = tensorfill.complete_file(
            damaged, target, mask=mask, tile=_TILE, overwrite=True, progress=progress
        )
    filled = np.asarray(tensorfill.open(target).data)
    planes = {"damaged": scan.damaged, "filled": filled, "truth": scan.truth}
    picture.save(
        png,
        [
            picture.Row(f"Z {z}", {name: a[z] for name, a in planes.items()}, scan.truth[z])
            for z in _SHOWN
        ],
    )
    baselines = (samples.interpolated(scan.damaged, scan.missing, a) for a in range(filled.ndim))
    linear = min(map(scan.rmse, baselines))
    terminal.show_table(
        [
            *describe_fill(report, filled.size),
            ("True error", terminal.figure(scan.rmse(filled))),
            (
                "Linear interpolation",
                f"{terminal.figure(linear)} (true error, along its best axis)",
            ),
            ("Picture", png),
            ("Data", scan.credit),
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
