"""A fill's report as a line of ASCII, for the formats that have a place for a comment."""

from __future__ import annotations

import json

from tensorfill.aliases import JsonObject

KEY = "tensorfill_report"
FLAGGED_BY = (
    "flagged_by"  # In a dataset, the report has this key too: the variable of its estimates.
)


def as_text(report: JsonObject) -> str:
    """Return the text to store."""
    return json.dumps({KEY: report})


def from_text(text: object) -> JsonObject | None:
    """Return the report in a comment, or None if the comment is anything else."""
    if not isinstance(text, str | bytes):
        return None
    try:
        report = json.loads(text)[KEY]
    except (ValueError, KeyError, TypeError, RecursionError):
        return None
    return report if isinstance(report, dict) else None
