"""The command `labels`."""

from __future__ import annotations

from typing import Annotated

from typer import Argument, Option

from tensorfill.cli import flags, terminal
from tensorfill.results import Report


def labels(
    source: Annotated[
        str, Argument(metavar="IN", help="Labels that are drawn on some slices: a file or a store.")
    ],
    target: Annotated[
        str, Argument(metavar="OUT", help="The file to write. Its suffix chooses the format.")
    ],
    image: Annotated[
        str | None, flags.text("--image", "FILE", "The image, for the boundaries to follow.")
    ] = None,
    mask: Annotated[
        list[str] | None,
        flags.text("--mask", "FILE", "Not zero where the label is unknown. Repeat for more."),
    ] = None,
    axis: Annotated[
        str | None, flags.text("--axis", "Z", "The axis to fill along: a letter or a number.")
    ] = None,
    every_object: Annotated[
        bool | None,
        Option(
            "--every-object/--no-every-object",
            help="I drew every object on these slices: round the objects' ends.",
            show_default=False,
        ),
    ] = None,
    refill: Annotated[
        bool, Option("--refill", help="For labels that were filled before: fill all again.")
    ] = False,
    key: flags.Key = None,
    image_key: Annotated[
        str | None, flags.text("--image-key", "NAME", "The same, of --image.")
    ] = None,
    save_uncertainty: Annotated[
        str | None,
        flags.text("--save-uncertainty", "FILE", "Save the chance that each label is wrong."),
    ] = None,
    seed: flags.Seed = 0,
    memory: Annotated[str | None, flags.text("--memory", "2GB", "The most memory to use.")] = None,
    overwrite: flags.Overwrite = False,
    as_json: flags.Json = False,
) -> None:
    """Complete a segmentation that is drawn on some slices.

    Each label is filled between the slices on which it is drawn. With --mask, exactly the marked
    voxels are filled, and 0 elsewhere is background.

    \b
    Examples:
      tensorfill labels drawn.tif whole.tif --image stack.tif
      tensorfill labels scan.ome.zarr/labels/nuclei nuclei.ome.zarr --image scan.ome.zarr
    """
    from tensorfill.runs.labels import complete_label_file

    with terminal.progress_bar("reading", as_json) as progress:
        report = complete_label_file(
            source,
            target,
            image=image,
            masks=mask or (),
            axis=axis,
            every_object=every_object,
            refill=refill,
            key=key,
            image_key=image_key,
            seed=seed,
            memory=memory,
            overwrite=overwrite,
            save_uncertainty=save_uncertainty,
            progress=progress,
        )
    if as_json:
        print(report.to_json())
        return
    rows = [*_findings(report), ("Labels", target), ("Uncertainty", save_uncertainty)]
    terminal.show_table([(name, value) for name, value in rows if value is not None])
    terminal.show_warnings(report.warnings)


def _findings(report: Report) -> list[tuple[str, str | None]]:
    from tensorfill.labels.summary import dice_rows

    dice, place = report.expected_dice, report.next_slice
    where = None
    if place is not None:
        where = f"slice {place['index']} along axis {place['axis']}, counted from 0"
        if place["axis"] >= len(place["volume"]) > 0:
            where += f", in volume {', '.join(map(str, place['volume']))}"
    return [
        ("Expected Dice", "unknown: too few drawn slices" if dice is None else f"{dice:.3f}"),
        *((f"  {name}", figure) for name, figure in dice_rows(report)),
        ("Draw next", where),
    ]
