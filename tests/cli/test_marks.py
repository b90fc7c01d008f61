"""The flags that say what to fill and what to leave, and output that is not UTF-8."""

import io
import json
import sys

import numpy as np
import pytest
import tifffile

import tensorfill
from tensorfill.cli import main
from tensorfill.cli.complete import describe_fill


def test_planes_by_number_with_an_ignored_part_and_the_uncertainty(run, stack):
    left = np.tile(np.arange(24) < 4, (20, 1))
    np.save("left.npy", left)
    flags = "--planes Z=3 --planes Z=5-6 --ignore left.npy --save-uncertainty error.tif"
    report = json.loads(
        run(f"complete in.tif out.tif {flags} --method smooth --validate --json").out
    )
    gaps = np.isin(np.arange(8), [3, 5, 6])[:, None, None] & ~left
    filled, error = tifffile.imread("out.tif"), tifffile.imread("error.tif")
    np.testing.assert_array_equal(filled[~gaps], stack.damaged[~gaps])
    assert np.abs(filled - stack.truth.astype(int))[gaps].mean() < 4
    np.testing.assert_allclose(error, gaps * report["expected_rmse"], rtol=1e-6)


def test_the_error_stands_beside_the_noise_and_the_spread():
    report = tensorfill.Report("smooth", expected_rmse=3.0, filled=1, noise=2.0, spread=40.0)
    rows = {name: text.split()[0] for name, text in describe_fill(report, 10)}
    assert (rows["Expected error"], rows["Noise"], rows["Spread"]) == ("3.00", "2.00", "40.0")


def test_a_windows_code_page_spells_out_what_it_lacks(stack, monkeypatch):
    pipe = io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True)
    monkeypatch.setattr(sys, "stdout", pipe)
    with pytest.raises(SystemExit) as exit:
        main(["complete", "in.tif", "λ.tif", "--mask", "mask.npy", "--method", "smooth"])
    assert exit.value.code == 0
    assert rb"\u03bb.tif" in pipe.buffer.getvalue()
