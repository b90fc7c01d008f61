"""Let a command take many files and a folder: which file goes where, and the table at the end."""

from __future__ import annotations

import glob
import inspect
import os
import re
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from tensorfill import summary
from tensorfill.aliases import JsonObject
from tensorfill.cli import terminal
from tensorfill.cli.workers import Task, run_all
from tensorfill.errors import InputError

_FIELD = re.compile(r"\{(name|stem)\}")
_OUTPUTS = ("save_mask", "save_uncertainty", "preview")
_INPUTS = ("mask", "ignore", "image", "coords")
_USUAL_SUFFIX = ".ome.tif"  # for a file in a format that is only read
_MANY = """

    For many files, give several INs or a pattern, and a folder as OUT. In OUT and in a flag's FILE,
    {name} stands for each IN's name, and {stem} for that without its suffix. A rerun skips what
    is finished.
"""
_Paths = Annotated[
    list[str],
    Argument(metavar="IN... OUT", help="Files, stores or folders of slices; then what to write."),
]
_OnePlan = Annotated[
    bool, Option("--one-plan", help="For many files: what auto chooses for the first, use for all.")
]


def for_many_files(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command that starts with `source` and `target` one list of paths in their place."""
    _, target, *flags = inspect.signature(command, eval_str=True).parameters.values()
    needs_target = target.default is target.empty

    def many(paths: list[str], one_plan: bool = False, **given: Any) -> None:
        sources, out = _split(paths, needs_target, command.__name__)
        expanded = [path for source in sources for path in _expanded(source)]
        if len(expanded) == 1 and not (out and _is_for_many(out)):
            return command(expanded[0], out, **given)
        if out is not None and not _is_for_many(out, several=True):
            raise InputError(f"With several inputs, OUT must be a folder, and {out} is not one.")
        tasks = _tasks(command, expanded, out, given)
        return _run(tasks, one_plan, given["as_json"])

    kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
    first = inspect.Parameter("paths", kind, annotation=_Paths)
    if not needs_target:
        help = "Files, stores or folders of slices; then, if wanted, where to write the mask."
        first = first.replace(
            annotation=Annotated[list[str], Argument(metavar="IN... [OUT]", help=help)]
        )
    if "plan" in (flag.name for flag in flags):
        flags.append(inspect.Parameter("one_plan", kind, default=False, annotation=_OnePlan))
    many.__signature__ = inspect.Signature([first, *flags])  # type: ignore[attr-defined]
    many.__annotations__ = {each.name: each.annotation for each in (first, *flags)}
    text, mark, examples = inspect.cleandoc(command.__doc__ or "").partition("\b")
    many.__name__ = command.__name__
    many.__doc__ = f"{text}{inspect.cleandoc(_MANY)}\n\n{mark}{examples}"
    return many


def _split(paths: list[str], needs_target: bool, name: str) -> tuple[list[str], str | None]:
    *sources, last = paths
    if needs_target and not sources:
        raise InputError(f"Missing argument 'OUT'. See 'tensorfill {name} --help'.")
    is_out = (len(sources) == 1 and not _is_pattern(last)) or (sources and _is_for_many(last))
    return (sources, last) if needs_target or is_out else (paths, None)


def _is_pattern(word: str) -> bool:
    return "://" not in word and re.search(r"[*?[]", word) is not None and not os.path.lexists(word)


def _expanded(word: str) -> list[str]:
    """Windows' shells leave patterns to the program."""
    if not _is_pattern(word):
        return [word]
    found = sorted(glob.glob(os.path.expanduser(word), recursive=True))  # noqa: PTH111, PTH207
    if not found and "[" in word and not re.search(r"[*?]", word):
        return [word]  # only a name, which does not exist
    if not found:
        raise InputError(f"No file matches {word}.")
    return found


def _is_for_many(out: str, several: bool = False) -> bool:
    """Tell a folder or a template from a file's name. Shells complete a store as "a.zarr/"."""
    from tensorfill.formats import registry

    if _FIELD.search(out):
        return True
    if registry.by_suffix(out.rstrip("/\\")) is not None:
        return False
    is_new = several and not os.path.lexists(out)
    return out.endswith(("/", os.sep)) or Path(out).is_dir() or is_new


def _names(source: str) -> dict[str, str]:
    from tensorfill import formats

    name = (
        source.rstrip("/").rpartition("/")[2] if "://" in source else Path(source).absolute().name
    )
    suffixes = [suffix for suffix in formats.READABLE if name.lower().endswith(suffix)]
    suffix = max(suffixes, key=len, default="")
    stem = name[: len(name) - len(suffix)]
    return {
        "name": name,
        "stem": stem,
        "out": name if suffix in formats.WRITABLE else stem + _USUAL_SUFFIX,
    }


def _filled_in(value: Any, names: dict[str, str]) -> Any:
    if isinstance(value, list):
        return [_filled_in(each, names) for each in value]
    return value and _FIELD.sub(lambda field: names[field[1]], value)


def _tasks(
    command: Callable[..., None], sources: list[str], out: str | None, given: JsonObject
) -> list[Task]:
    from tensorfill.formats.provenance.places import SUFFIX

    tasks = []
    for source in dict.fromkeys(source for source in sources if not source.endswith(SUFFIX)):
        names = _names(source)
        own = {key: _filled_in(given[key], names) for key in (*_INPUTS, *_OUTPUTS) if key in given}
        target = _filled_in(out, names)
        if out is not None and not _FIELD.search(out):
            target = (
                f"{out.rstrip('/')}/{names['out']}"
                if "://" in out
                else str(Path(out, names["out"]))
            )
        tasks.append(Task(command, source, target, given | own))
    outputs = [
        path for task in tasks for path in (task.target, *map(task.flags.get, _OUTPUTS)) if path
    ]
    _refuse_clashes(outputs, sources)
    for folder in {Path(path).expanduser().parent for path in outputs if "://" not in path}:
        folder.mkdir(parents=True, exist_ok=True)
    return tasks


def _refuse_clashes(outputs: list[str], sources: list[str]) -> None:
    def place(path: str) -> str:
        return path if "://" in path else os.path.normcase(Path(path).expanduser().resolve())

    inputs = set(map(place, sources))
    for path, count in Counter(map(place, outputs)).items():
        if path in inputs or not inputs.isdisjoint(map(str, Path(path).parents)):
            raise InputError(f"{path} is an input, or lies in one. Write to another folder.")
        if count > 1:
            raise InputError(
                f"{count} outputs would all go to {path}. Give each its own name, as with {{stem}}."
            )


def _run(tasks: list[Task], one_plan: bool, as_json: bool) -> None:
    started = time.monotonic()
    if one_plan and any(task.flags["method"] != "auto" for task in tasks):
        raise InputError("--one-plan is for the method auto. Leave one of them out.")
    with terminal.progress_bar(f"{len(tasks):,} files", as_json) as progress:
        rows = run_all(tasks, one_plan, progress)
    counts = Counter(row["status"] for row in rows)
    if as_json:
        terminal.show_json(rows)
    else:
        figure = {"labels": "Expected Dice", "detect": "Kinds"}.get(tasks[0].command.__name__)
        header = ("File", "Status", "Gaps", figure or "Expected error", "Warnings")
        terminal.show_table(map(_cells, rows), header)
        words = ", ".join(f"{count:,} {status}" for status, count in sorted(counts.items()))
        again = " Use --overwrite to do the skipped ones again." * ("skipped" in counts)
        terminal.say(f"{words}, in {time.monotonic() - started:.1f} s.{again}", "bold")
    if failed := [row["source"] for row in rows if row["status"] == "failed"]:
        more = f" and {len(failed) - 1:,} more" * (len(failed) > 1)
        raise InputError(f"{failed[0]}{more} failed, of {len(rows):,} files.")


def _cells(row: JsonObject) -> list[str]:
    report = row["report"] or {}
    kinds = report.get(
        "kinds", report.get("detected") if report.get("method") == "detect" else None
    )
    gaps = report.get("filled") if kinds is None else sum(kinds.values())
    figure = report.get("expected_rmse") if gaps else None
    figure = report.get("expected_dice") if figure is None else figure
    words = "" if figure is None else summary.figure(figure)
    notes = [row["error"]] if row["error"] else list(report.get("warnings", ()))
    if report.get("detected") and report.get("planes"):
        notes.insert(0, f"Replaced whole: {summary.planes_in_words(report['planes'], 12)}.")
    return [
        row["source"],
        row["status"],
        "" if gaps is None else f"{gaps:,}",
        words if kinds is None else summary.detected_in_words(kinds),
        " ".join(notes),
    ]
