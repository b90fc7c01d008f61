"""Show progress and results. Users' paths and metadata are printed as text, never as markup."""

from __future__ import annotations

import json
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from tensorfill.errors import InputError, InputTypeError
from tensorfill.summary import count_of as count_of
from tensorfill.summary import figure as figure
from tensorfill.summary import printable as printable

if TYPE_CHECKING:
    from rich.console import Console

    from tensorfill.results import Progress, ProgressCallback


def _console() -> Console:
    from rich.console import Console

    # In a pipe or a log, a line stays one line.
    return Console(width=None if sys.stdout.isatty() else 10_000, highlight=False)


def say(line: object, style: str = "") -> None:
    from rich.text import Text

    _console().print(Text(printable(line), style))


def show_table(
    rows: Iterable[Sequence[object]], header: Sequence[str] = (), numeric: int = 0
) -> None:
    """Print aligned rows, of which the last `numeric` columns are numbers."""
    from rich.table import Table
    from rich.text import Text

    cells = [[Text(printable(cell)) for cell in row] for row in rows]
    table = Table(box=None, pad_edge=False, show_header=bool(header))
    width = len(cells[0]) if cells else 0
    for column in range(width):
        table.add_column(
            header[column] if header else "",
            style="cyan" if column == 0 else "",
            justify="right" if column >= width - numeric else "left",
            no_wrap=column == 0,
            overflow="fold",
        )
    for row in cells:
        table.add_row(*row)
    console = _console()
    with console.capture() as captured:
        console.print(table)
    for line in captured.get().splitlines():
        print(line.rstrip())


def cause_of(error: Exception) -> str | None:
    """Describe an error that the user can mend. Any other is a bug, and keeps its traceback."""
    if isinstance(error, InputError | InputTypeError | OSError):
        return str(error)
    if isinstance(error, MemoryError):
        return "Out of memory. Set --memory to what is free, and write to a zarr store."
    if hasattr(error, "format_message"):  # a usage error, whose class differs between Typers
        context = getattr(error, "ctx", None)
        command = context.command_path if context else "tensorfill"
        return f"{error.format_message().rstrip('.')}. See '{command} --help'.".replace("?.", "?")
    return None


def show_warnings(lines: Iterable[str]) -> None:
    for line in dict.fromkeys(lines):
        say(f"Warning: {line}", "yellow")


def show_json(value: object) -> None:
    print(json.dumps(value, indent=2, allow_nan=False))


@contextmanager
def progress_bar(stage: str, quiet: bool = False) -> Iterator[ProgressCallback | None]:
    """Give a callback that draws a bar with the time left. A log gets only a long run's note."""
    notes: list[str] = []

    def note(state: Progress) -> None:
        if state.note and not notes:
            notes.append(state.note)
            print(printable(state.note), file=sys.stderr, flush=True)

    if quiet or not (sys.stdout.isatty() and sys.stderr.isatty()):
        yield None if quiet else note
        return
    from rich import progress
    from rich.console import Console

    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
        progress.TextColumn("left"),
        console=Console(stderr=True),
        transient=True,
        refresh_per_second=4,
        speed_estimate_period=600,
    )
    task = bar.add_task(stage, total=1)

    def update(state: Progress) -> None:
        note(state)
        bar.update(task, completed=state.fraction, description=printable(state.stage))

    with bar:
        yield update
