"""The methods by name. A new method is one new file and one line here."""

from __future__ import annotations

from tensorfill.solvers import smooth
from tensorfill.solvers.method import Method


def _by_name(*methods: Method) -> dict[str, Method]:
    return {method.name: method for method in methods}


COMPLETION = _by_name(
    smooth.METHOD,
)
SEPARATION = _by_name()
RECOVERY = _by_name()
