"""The command `demo`."""

from functools import partial
from pathlib import Path

import numpy as np
import pytest

import tensorfill
from tensorfill import samples
from tensorfill.cli import demo


@pytest.mark.slow
def test_the_demo_beats_linear_interpolation_and_runs_twice(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    opened, fill = [], tensorfill.complete_file
    monkeypatch.setattr("tensorfill.api.complete_file", partial(fill, effort="quick"))
    monkeypatch.setattr(demo.subprocess, "call", opened.append)
    monkeypatch.setattr(demo, "_has_display", lambda: False)
    rows = dict(line.split("  ", 1) for line in run("demo").out.splitlines() if "  " in line)
    true, linear = (float(rows[name].split()[0]) for name in ("True error", "Linear interpolation"))
    sample = samples.timelapse()
    filled, uncertainty = (
        tensorfill.open(f"tensorfill-demo/{name}.ome.zarr").data
        for name in ("filled", "uncertainty")
    )
    assert true == pytest.approx(sample.rmse(filled), rel=0.01)
    assert true < linear / 2
    np.testing.assert_array_equal(uncertainty > 0, sample.missing)

    assert Path("tensorfill-demo/demo.png").is_file()
    assert not opened

    monkeypatch.setattr(
        "tensorfill.api.complete_file", partial(fill, method="smooth", validate=True)
    )
    monkeypatch.setattr(demo, "_has_display", lambda: True)
    run("demo")
    assert opened[0][-1].endswith("filled.ome.zarr")
