"""Each of a flag's repetitions counts, in every command."""

import json

import numpy as np
import pytest

SMOOTH = "--method smooth --json"


@pytest.fixture
def classes(tmp_path, monkeypatch):
    """in.npy is 9000 plus the class at the classes 3, 8 and 9, which have 4 voxels each."""
    monkeypatch.chdir(tmp_path)
    classes = np.full((4, 12, 12), 4, np.uint8)
    classes[1, 2:4, 2:4], classes[2, 6:8, 6:8], classes[2, 9:11, 2:4] = 3, 8, 9
    np.save("scl.npy", classes)
    sound = np.random.default_rng(0).normal(100, 1, classes.shape)
    np.save("in.npy", np.where(classes == 4, sound, 9000.0 + classes))
    return classes


@pytest.mark.parametrize(
    ("marks", "filled"),
    [
        ("--mask scl.npy=3 --mask scl.npy=9", [3, 9]),
        ("--mask scl.npy=3,8,9", [3, 8, 9]),
        ("--mask scl.npy=3,8,9 --ignore scl.npy=3 --ignore scl.npy=9 --ignore border", [8]),
        ("--missing-value 9003 --missing-value 9008", [3, 8]),
    ],
)
def test_complete(run, classes, marks, filled):
    run(f"complete in.npy out.npy {marks} {SMOOTH}")
    np.testing.assert_array_equal(np.load("out.npy") != np.load("in.npy"), np.isin(classes, filled))


def test_separate_and_compare(run, classes):
    marks = "--mask scl.npy=3 --mask scl.npy=8 --missing-value 9009 --missing-value 1"
    run(f"separate in.npy low.npy sparse.npy {marks}")
    assert max(np.load(name).max() for name in ("low.npy", "sparse.npy")) < 200
    assert json.loads(run(f"compare in.npy {marks} {SMOOTH}").out)[0]["rmse"] < 3


def test_kinds_of_defect(run, classes):
    found = json.loads(run("detect in.npy --kinds hot --kinds dead,slices --json").out)
    assert set(found["kinds"]) == {"hot", "dead", "slices"}
    assert "Unknown kind" in run("complete in.npy o.npy --detect no --detect hot", status=2).err


def test_labels(run, classes):
    run("labels scl.npy out.npy --mask scl.npy=3 --mask scl.npy=9")
    assert np.unique(np.load("out.npy")).tolist() == [4, 8]


@pytest.mark.parametrize(
    ("text", "cause"),
    [(b"1\n2\n", "4 planes"), (b"\x80", "not text"), (b"1\n2\n3/4\n5", "not '3/4'")],
)
def test_bad_coordinates_are_refused(run, classes, tmp_path, text, cause):
    (tmp_path / "t.txt").write_bytes(text)
    assert cause in run("complete in.npy out.npy --coords 0=t.txt", status=2).err


def test_two_limits_for_one_axis_are_refused(run, classes):
    assert "twice" in run("complete in.npy out.npy --max-gap T=1 --max-gap T=2", status=2).err


def test_dates_from_a_file_limit_the_gaps(run, classes, tmp_path):
    dates = '# taken on\r\n2020-01-01\r\n"2020-01-02"\r\n\r\n2020-01-03;\r\n2020-02-01\r\n'
    (tmp_path / "t.txt").write_bytes(dates.encode("utf-16"))
    limit = "--axes TYX --coords T=t.txt --max-gap T=10D"
    run(f"complete in.npy out.npy --mask scl.npy=3,8,9 {limit} {SMOOTH}")
    np.testing.assert_array_equal(np.load("out.npy") != np.load("in.npy"), classes == 3)
