"""The expected Dice of each label, as rows for the command and the widget."""

from __future__ import annotations

from collections.abc import Mapping

from tensorfill.results import Report

_MOST_ROWS = 8


def dice_rows(report: Report, names: Mapping[int, str] | None = None) -> list[tuple[str, str]]:
    """Return a name and a figure for the worst labels, and sum up the rest."""
    labels, rows = report.expected_dice_by_label or [], []
    for one in labels[:_MOST_ROWS] if len(labels) > 1 else ():
        name = one.get("name") or (names or {}).get(one["label"])
        words = f"label {one['label']}" + f" ({name})" * bool(name)
        words += "".join(f" in channel {channel}" for channel in one.get("channel", ()))
        rows.append((words, "unknown" if one["dice"] is None else f"{one['dice']:.2f}"))
    if rest := labels[_MOST_ROWS:]:
        known = [one["dice"] for one in rest if one["dice"] is not None]
        figures = [f"{known[0]:.2f} or better"] if known else []
        figures += ["unknown"] * (len(known) < len(rest))
        rows.append((f"{len(rest)} more", ", or ".join(figures)))
    return rows
