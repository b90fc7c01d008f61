"""Put the commands together, and turn every fault of the input into one line and status 2."""

from __future__ import annotations

import io
import logging
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated, NoReturn

import typer

from tensorfill._version import __version__
from tensorfill.cli.compare import compare
from tensorfill.cli.complete import complete
from tensorfill.cli.demo import demo
from tensorfill.cli.detect import detect
from tensorfill.cli.info import info
from tensorfill.cli.labels import labels
from tensorfill.cli.many import for_many_files
from tensorfill.cli.methods import methods
from tensorfill.cli.resample import resample
from tensorfill.cli.separate import separate
from tensorfill.cli.terminal import cause_of, printable

BAD_INPUT, INTERRUPTED = 2, 130

# Plain help keeps the examples' lines as they are, and appears in half the time of Rich's.
app = typer.Typer(
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in (complete, resample, labels, separate, detect, compare, info, methods, demo):
    app.command()(for_many_files(command) if command in (complete, labels, detect) else command)


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"tensorfill {__version__}")
        raise typer.Exit


@app.callback()
def _program(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Fill missing and corrupted voxels in microscopy, MRI, hyperspectral and video data.

    \b
    Examples:
      tensorfill demo
      tensorfill complete stack.tif filled.tif --mask damage.tif
      tensorfill complete cube.hdr filled.hdr --detect stripes,slices --preview check.png
      tensorfill complete --help
    """


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run the command line, and exit."""
    words = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    for stream in (sys.stdout, sys.stderr):
        # Redirected on Windows, it is in a code page that lacks Greek and most file names' letters.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    # The summary has the report's warnings, and libraries' own would bury the one line of an error.
    # A handler silences logs without disabling them: the TIFF reader learns of damage from one.
    silence = logging.NullHandler()
    logging.root.addHandler(silence)
    try:
        with warnings.catch_warnings(action="ignore"):
            status = app(words, prog_name="tensorfill", standalone_mode=False)
    except Exception as error:
        cause = cause_of(error)
        if cause is None:
            raise
        typer.echo(f"Error: {printable(' '.join(cause.splitlines()))}", err=True)
        status = BAD_INPUT
    finally:
        logging.root.removeHandler(silence)
    if status == INTERRUPTED:
        resuming = " The same command resumes." * (words[0] in ("complete", "resample"))
        typer.echo(f"Interrupted.{resuming}", err=True)
    sys.exit(status or 0)
