import numpy as np
from IPython.lib.pretty import pretty

import tensorfill
from tensorfill import Report
from tensorfill.summary import planes_in_words

PLAN = {"steps": [{"method": "flow", "weight": 0.8}, {"method": "eof", "weight": 0.2}]}


def test_a_report_prints_as_a_few_lines_also_in_a_notebook():
    plan = {**PLAN, "judge": "A" * 5000}
    report = Report("auto", {"plan": plan}, True, 0, 1.5, ["Odd\x1b[2J."], plan, 1200)
    assert str(report).splitlines() == [
        "Filled          1,200 voxels",
        "Method          auto (flow 80%, eof 20%)",
        "Expected error  1.50 (root mean square, in the data's units)",
        "Warning         Odd\\x1b[2J.",
    ]
    assert pretty(report) == str(report)
    assert len(repr(tensorfill.Result(np.zeros(1), np.zeros(1), report))) < 400


def test_a_report_has_its_release_unless_it_was_stored_without_one():
    assert Report.from_dict(Report("tnn").to_dict()).version == tensorfill.__version__
    assert Report.from_dict({"method": "tnn"}).version is None


def test_planes_are_named_as_the_flag_takes_them():
    planes = [*({"T": n} for n in (17, 40, 41, 42)), {"T": 3, "Z": 5}]
    assert planes_in_words(planes) == "T=17,40-42; T=3 Z=5"
    assert planes_in_words(planes, 1) == "T=17 and 4 more"


def test_whole_planes_are_named_also_beside_ignored_voxels_and_in_a_file(tmp_path):
    data = np.random.default_rng(0).normal(50, 1, (4, 3, 12, 14))
    data[1] = data[3, 2] = data[0, 0, :6] = np.nan
    land = np.arange(14) < 4
    given = {"axes": "TZYX", "method": "smooth", "ignore": np.broadcast_to(land, data.shape)}
    expected = [{"T": 1}, {"T": 3, "Z": 2}]
    assert tensorfill.complete(data, **given).report.planes == expected
    assert tensorfill.complete_file(data, tmp_path / "a.npy", **given).planes == expected
    assert tensorfill.complete(data[:, 2], method="smooth").report.planes == [{"0": 1}, {"0": 3}]


def test_what_was_detected_is_counted_and_its_planes_are_named(tmp_path):
    data = np.random.default_rng(0).normal(50, 1, (7, 20, 24))
    data[:, 4, 5], data[3] = 99, 0
    given = {"axes": "TYX", "method": "smooth", "detect": "hot,spikes,slices"}
    report = tensorfill.complete_file(data, tmp_path / "a.npy", **given)
    assert report.detected == {"hot": 6, "spikes": 0, "slices": 480}
    assert "Whole planes    T=3\nDetected        hot 6, slices 480" in str(report)
