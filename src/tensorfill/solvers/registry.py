"""The methods by name. A new method is one new file and one line here."""

from __future__ import annotations

from tensorfill.solvers import halrtc, logtc, logtnn, pstnn, robust, smooth, tctv, tnn
from tensorfill.solvers.method import Method


def _by_name(*methods: Method) -> dict[str, Method]:
    return {method.name: method for method in methods}


COMPLETION = _by_name(
    smooth.METHOD,
    tctv.METHOD,
    halrtc.METHOD,
    logtc.METHOD,
    logtnn.METHOD,
    tnn.METHOD,
    pstnn.METHOD,
)
SEPARATION = _by_name(robust.PSTNN, robust.TNN, robust.SNN)
RECOVERY = _by_name()
