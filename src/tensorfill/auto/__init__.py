"""The default method: choose a fill by hold-out, and say how wrong it expects to be."""

from __future__ import annotations

from dataclasses import replace

from tensorfill.solvers import smooth

METHOD = replace(smooth.METHOD, name="auto")
