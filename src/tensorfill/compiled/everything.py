"""Find every module that has loops, for those who want them compiled ahead of a fill."""

from __future__ import annotations

import re
from pathlib import Path

_DECLARATION = re.compile(rb"^@(compiled\.)?loop\(", re.MULTILINE)


def modules_with_loops() -> list[str]:
    """Return their names. It reads the sources: importing them all would load Qt and more."""
    package = Path(__file__).parents[1]
    return [
        ".".join(path.relative_to(package.parent).with_suffix("").parts)
        for path in sorted(package.rglob("*.py"))
        if _DECLARATION.search(path.read_bytes())
    ]
