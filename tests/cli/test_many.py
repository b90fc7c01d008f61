import json
import os
from collections import deque
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
import tifffile

import tensorfill
from tensorfill.cli import workers

SMOOTH = "--method smooth --workers 1"


@pytest.fixture
def batch(stack):
    """Three like files with NaN in their gaps, and one that is cut short."""
    Path("batch").mkdir()
    for number in range(3):
        values = np.where(stack.missing, np.nan, stack.truth + number).astype("f4")
        tifffile.imwrite(f"batch/{number}.tif", values, photometric="minisblack")
    Path("batch/0a.tif").write_bytes(Path("batch/0.tif").read_bytes()[:100])


def statuses(result):
    return [row["status"] for row in json.loads(result.out)]


def test_a_bad_file_does_not_stop_the_rest_and_a_rerun_skips_what_is_finished(run, stack, batch):
    first = run(f"complete batch/*.tif out/ --validate {SMOOTH}", status=2)
    header, *rows, total = (line.split() for line in first.out.splitlines())
    assert header == ["File", "Status", "Gaps", "Expected", "error", "Warnings"]
    assert [row[1] for row in rows] == ["done", "failed", "done", "done"]
    report = tensorfill.open("out/2.tif").report
    assert (rows[3][2], float(rows[3][3])) == ("500", pytest.approx(report["expected_rmse"], 0.01))
    assert "truncated" in " ".join(rows[1])
    assert total[:4] == ["3", "done,", "1", "failed,"]
    assert first.err.count("\n") == 1
    assert "0a.tif failed" in first.err
    assert np.abs(tifffile.imread("out/2.tif") - stack.truth - 2).max() < 15

    Path("batch/0a.tif").write_bytes(Path("batch/0.tif").read_bytes())
    written = Path("out/1.tif").stat().st_mtime_ns
    again = run(f"complete batch/*.tif out {SMOOTH} --json")
    assert statuses(again) == ["skipped", "done", "skipped", "skipped"]
    assert json.loads(again.out)[3]["report"] == report
    assert Path("out/1.tif").stat().st_mtime_ns == written


def test_what_is_in_the_way_or_older_than_its_input_is_not_taken_for_finished(run, batch):
    run(f"complete batch/1.tif out/ {SMOOTH}")
    os.utime("out/1.tif", (1, 1))
    tifffile.imwrite("out/2.tif", np.zeros((4, 4)))
    line = f"complete batch/1.tif batch/2.tif out/ {SMOOTH} --json"
    assert statuses(run(line, status=2)) == ["failed", "failed"]
    assert statuses(run(line, "--overwrite")) == ["done", "done"]


def test_one_plan_is_learnt_from_the_first_sound_file(run, batch):
    line = "complete batch/0a.tif batch/1.tif batch/2.tif out --one-plan --effort quick --workers 1"
    _, first, second = (row["report"] for row in json.loads(run(line, "--json", status=2).out))
    assert first["options"]["plan"] is None
    assert second["options"]["plan"] == first["plan"] is not None


def test_names_stand_for_each_files_own(run, stack, batch, monkeypatch):
    monkeypatch.setattr(workers, "_crew", lambda tasks: (1, None))
    found = run("detect in.tif batch/1.tif masks/{stem}.npy --kinds slices --json")
    assert [row["report"]["flagged"] for row in json.loads(found.out)] == [480, 0]
    run(f"complete in.tif batch/1.tif o/{{stem}}.nii --mask masks/{{stem}}.npy {SMOOTH}")
    assert tensorfill.open("o/in.nii").report["planes"] == [{"Z": 3}]
    assert tensorfill.open("masks/in.npy").report["detected"] == {"slices": 480}


def test_labels_and_a_folder_of_slices(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("slices").mkdir()
    for number in range(5):
        np.save(f"slices/z{number}.npy", np.pad(np.full((6, 6), number % 4 == 0, "u1"), 3))
    assert "Expected Dice" in run("labels slices out/ --axis 0").out
    assert tifffile.imread("out/slices.ome.tif").sum() == 5 * 36


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("batch/0.tif batch/1.tif batch/2.tif --overwrite", "must be a folder"),
        ("batch/*.tif batch/ --overwrite", "is an input"),
        ("batch/*.tif out/ --save-mask m.tif", "would all go to"),
        ("batch/*.png out/", "No file matches"),
        ("batch/0.tif", "Missing argument 'OUT'"),
    ],
)
def test_a_mistake_is_refused_before_any_work(run, batch, words, message):
    assert message in run(f"complete {words}", status=2).err
    assert not Path("out").exists()


def test_a_process_that_dies_takes_only_its_own_file():
    class Fatal:
        def __reduce__(self):
            return os._exit, (1,)

    flags = {"overwrite": True}
    tasks = [workers.Task(print, source, None, flags) for source in (Fatal(), "b", "c")]
    rows = {}
    with ExitStack() as stack:
        workers._Crew(2, stack).run(deque(enumerate(tasks)), rows.__setitem__)
    assert "ended without a word" in rows[0]["error"]
    assert all(rows[number]["error"].startswith("TypeError in tensorfill") for number in (1, 2))
