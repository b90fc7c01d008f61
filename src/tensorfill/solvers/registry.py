"""The methods by name. A new method is one new file and one line here."""

from __future__ import annotations

from tensorfill.solvers.local import flow, inpaint, linear, patch, regression, series, smooth
from tensorfill.solvers.low_rank import (
    admtr,
    envelope,
    eof,
    falrtc,
    fplrtc,
    halrtc,
    hybrid,
    logtc,
    logtnn,
    matrices,
    parafac,
    pstnn,
    robust,
    silrtc,
    tctv,
    tnn,
    tucker,
)
from tensorfill.solvers.method import Method


def _by_name(*methods: Method) -> dict[str, Method]:
    return {method.name: method for method in methods}


COMPLETION = _by_name(
    smooth.METHOD,
    patch.METHOD,
    flow.METHOD,
    inpaint.METHOD,
    linear.METHOD,
    eof.METHOD,
    series.METHOD,
    regression.METHOD,
    tctv.METHOD,
    silrtc.METHOD,
    falrtc.METHOD,
    halrtc.METHOD,
    admtr.METHOD,
    tucker.TUCKER,
    parafac.METHOD,
    tucker.SVD,
    matrices.MATRIX,
    matrices.SLICEWISE,
    matrices.SQUARE,
    hybrid.METHOD,
    envelope.METHOD,
    fplrtc.METHOD,
    logtc.METHOD,
    logtnn.METHOD,
    tnn.METHOD,
    pstnn.METHOD,
)
SEPARATION = _by_name(robust.PSTNN, robust.TNN, robust.SNN)
RECOVERY = _by_name(logtc.RECOVERY, fplrtc.RECOVERY)
