"""The command `methods`, made from the registry."""

from __future__ import annotations

import json
from dataclasses import fields
from typing import TYPE_CHECKING, Annotated

from typer import Argument

import tensorfill
from tensorfill.cli import flags, terminal
from tensorfill.errors import unknown_name

if TYPE_CHECKING:
    from tensorfill.aliases import JsonObject
    from tensorfill.solvers.method import Method

_TASKS = ("complete", "separate")


def methods(
    name: Annotated[
        str | None, Argument(metavar="[NAME]", help="A method whose options to show.")
    ] = None,
    as_json: flags.Json = False,
) -> None:
    """List the methods, or the options of one.

    \b
    Examples:
      tensorfill methods
      tensorfill methods halrtc
    """
    known = [(task, method) for task in _TASKS for method in tensorfill.methods(task).values()]
    chosen = [_describe(task, method) for task, method in known if name in (None, method.name)]
    if not chosen:
        raise unknown_name("method", name, dict.fromkeys(method.name for _, method in known))
    if as_json:
        terminal.show_json(chosen)
    elif name is None:
        for task in _TASKS:
            rows = [(entry["name"], entry["summary"]) for entry in chosen if entry["task"] == task]
            terminal.show_table(rows, (task, ""))
            print()
        terminal.say("For a method's options: tensorfill methods NAME")
    else:
        for entry in chosen:
            _show_options(entry)


def _describe(task: str, method: Method) -> JsonObject:
    options = {
        item.name: {"default": item.default, "help": item.metadata["help"]}
        for item in fields(method.options)
    }
    facts = {"summary": method.summary, "reference": method.reference, "options": options}
    return {"name": method.name, "task": task, **facts}


def _show_options(entry: JsonObject) -> None:
    terminal.say(f"tensorfill {entry['task']} --method {entry['name']}", "bold")
    for line in filter(None, (entry["summary"], entry["reference"])):
        terminal.say(line)
    print()
    rows = [
        (
            name,
            "from the data" if item["default"] is None else json.dumps(item["default"]),
            item["help"],
        )
        for name, item in entry["options"].items()
    ]
    terminal.show_table(rows, ("--option", "Default", ""))
    print()
