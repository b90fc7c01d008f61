import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from PIL import Image

import tensorfill
from tensorfill import defects
from tensorfill.cli import detect, flags, picture, preview

SMOOTH = "--method smooth"
COMMANDS = ["complete", "separate", "detect", "compare", "info", "methods", "demo"]


def folder_contents():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


def test_help_and_version_import_nothing_heavy():
    script = f"""
import contextlib, sys
from tensorfill.cli import main
for words in [["--version"], [], *([name, "--help"] for name in {COMMANDS})]:
    with contextlib.suppress(SystemExit):
        main(words)
assert not {{"numpy", "scipy", "dask", "zarr"}} & set(sys.modules)
"""
    out = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert out.startswith(f"tensorfill {tensorfill.__version__}\n")
    assert out.count("Examples:") == len(COMMANDS) + 1
    assert ", ".join(defects.KINDS) == flags.KINDS


@pytest.mark.parametrize(
    "gaps", ["--mask mask.npy", "--missing-value 0", "--detect stripes,slices"]
)
def test_complete_fills_and_sums_up(run, stack, gaps):
    result = run(f"complete in.tif out.tif {gaps} {SMOOTH} --save-mask estimates.npy")
    filled = tifffile.imread("out.tif")
    np.testing.assert_array_equal(filled[~stack.missing], stack.truth[~stack.missing])
    assert np.abs(filled.astype(int) - stack.truth).max() < 15
    np.testing.assert_array_equal(np.load("estimates.npy") != 0, stack.missing)
    assert "500 of 3,840 voxels (13.0%)" in result.out
    assert "smooth" in result.out
    assert result.err == ""
    assert "\x1b" not in result.out


def test_json_is_the_report_alone_and_options_reach_the_method(run, stack):
    line = f"complete in.tif out.zarr --mask mask.npy {SMOOTH} --json --validate --tile 8,16,16"
    result = run(f"{line} --option max-iterations=1 --option tolerance=1e-12")
    report = json.loads(result.out)
    assert (report["filled"], report["options"]["max_iterations"]) == (500, 1)
    assert report["expected_rmse"] > 0
    assert any("did not converge" in warning for warning in report["warnings"])
    assert result.err == ""
    assert json.loads(run("info out.zarr --json").out)["report"]["method"] == "smooth"


def test_warnings_are_in_the_summary(run, stack):
    options = "--option max_iterations=1 --option tolerance=0"
    result = run(f"complete in.tif out.npy --mask mask.npy {SMOOTH} {options}")
    assert "Warning: smooth did not converge" in result.out


def test_a_saved_plan_is_used_again(run, stack):
    Path("report.json").write_text(run("complete in.tif a.npy --mask mask.npy --json").out)
    again = run("complete in.tif b.npy --mask mask.npy --json --plan report.json")
    plan = json.loads(Path("report.json").read_text())["plan"]
    assert plan
    assert json.loads(again.out)["options"]["plan"] == plan


def test_nothing_missing_points_to_the_three_ways(run, stack):
    out = run("complete in.tif out.tif").out
    for words in ("Nothing is missing", "--mask", "--missing-value", "--detect"):
        assert words in out
    np.testing.assert_array_equal(tifffile.imread("out.tif"), stack.damaged)


@pytest.mark.parametrize("target", ["out.npy", "out.nii", "out.hdr"])
def test_the_preview_shows_the_worst_slices_whatever_the_targets_order(
    run, stack, target, monkeypatch
):
    drawn = []
    save = picture.save
    monkeypatch.setattr(picture, "save", lambda path, rows: (drawn.extend(rows), save(path, rows)))
    run(f"complete in.tif {target} --mask mask.npy {SMOOTH} --preview look.png")
    assert [row.caption for row in drawn] == ["Z 3", "Z 6"]
    for z, row in zip((3, 6), drawn, strict=True):
        np.testing.assert_array_equal(row.planes["damaged"], stack.damaged[z])
        np.testing.assert_array_equal(row.planes["mask"], stack.missing[z])
        np.testing.assert_allclose(row.planes["filled"], stack.truth[z], atol=15)
    with Image.open("look.png") as image:
        assert image.width > image.height > 500
    assert not list(Path().glob(".*"))


def test_a_large_plane_is_cropped_to_its_damage():
    marks = np.zeros((2000, 300), bool)
    marks[1500:1510, 20] = True
    rows, columns = preview._window(marks)
    assert marks[rows, columns].shape == (picture.PANEL, 300)
    assert marks[rows, columns].sum() == 10


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("complete absent.tif out.tif", "absent.tif"),
        ("complete empty.tif out.tif", "empty"),
        ("complete cut.tif out.tif", "cut.tif"),
        ("complete notes.xyz out.tif", "notes.xyz"),
        ("complete in.tif out.xyz", "out.xyz"),
        ("complete in.tif out.tif --mask small.npy --preview p.png", "(5, 5)"),
        ("complete in.tif small.npy --mask mask.npy", "overwrite"),
        ("complete in.tif in.tif --mask mask.npy --overwrite", "in.tif"),
        ("complete in.tif out.tif --method smoth", "Did you mean 'smooth'"),
        ("complete in.tif out.tif --option tolerance", "KEY=VALUE"),
        ("complete in.tif out.tif --option overwrite=true", "Unknown option"),
        ("complete in.tif out.tif --missing-value none", "must be a number"),
        ("complete in.tif out.tif --tile big", "--tile"),
        ("complete in.tif out.tif --detect strips", "stripes"),
        ("complete in.tif out.tif --axes YX", "3 letters"),
        ("complete in.tif out.tif --plan notes.xyz", "not JSON"),
        ("complete in.tif out.tif --plan absent.json", "absent.json"),
        ("complete in.tif out.tif --preview look.jpg", "FILE.png"),
        ("complete in.tif out.tif --preview old.png", "--overwrite"),
        ("complete in.tif out.tif --preview nowhere/look.png", "nowhere"),
        ("complete old.png out.png --preview old.png --overwrite", "over or into"),
        ("complete in.tif", "Missing argument"),
        ("complete in.tif out.tif --seed x", "--seed"),
        ("complete in.tif out.tif --colour", "--colour"),
        ("fill in.tif", "fill"),
        ("separate in.tif a.npy a.npy", "own name"),
        ("separate in.tif a.npy mask.npy --mask mask.npy --overwrite", "mask.npy"),
        ("detect in.tif mask.npy", "overwrite"),
        ("detect in.tif in.tif --overwrite", "in.tif"),
        ("detect in.tif --sensitivity 0", "above 0"),
        ("compare in.tif --method nope", "nope"),
        ("info cut.tif", "cut.tif"),
        ("methods nope", "nope"),
        ("demo in.tif", "in.tif"),
    ],
)
def test_bad_input_gets_one_line_and_changes_nothing(run, stack, line, cause):
    Path("empty.tif").touch()
    Path("cut.tif").write_bytes(Path("in.tif").read_bytes()[:3000])
    Path("notes.xyz").write_text("not an image")
    np.save("small.npy", np.ones((5, 5)))
    Image.new("L", (9, 9)).save("old.png")
    before = folder_contents()
    result = run(line, status=2)
    assert (result.out, result.err.count("\n")) == ("", 1)
    assert cause in result.err
    assert folder_contents() == before


def test_an_interruption_gets_one_line(run, stack, monkeypatch):
    def interrupt(*arguments, **options):
        raise KeyboardInterrupt

    monkeypatch.setattr("tensorfill.api.complete_file", interrupt)
    assert "resumes" in run("complete in.tif out.zarr", status=130).err


def test_paths_and_metadata_stay_text(run, stack):
    name = "[red]é :smile:.ome.tif"
    channels = {"Name": ["[bold]GFP[/oops]", "a\x9b2J\u202eb"]}
    tifffile.imwrite(name, stack.truth[:2], metadata={"axes": "CYX", "Channel": channels})
    out = run("info", name).out
    assert name in out
    assert r"[bold]GFP[/oops], a\x9b2J\u202eb" in out
    assert r"\x1b[2J" in run("info", "no\x1b[2J\nfile.tif", status=2).err


@pytest.mark.parametrize(
    ("word", "value"),
    [("3", 3), (".5", 0.5), ("2,2,3", [2, 2, 3]), ("(2, 3)", [2, 3]), ("True", True), ("Z", "Z")],
)
def test_option_values(word, value):
    assert flags._value(word) == value


def test_a_large_marker_is_not_rounded():
    assert flags.parse_numbers([str(2**64 - 1)]) == [2**64 - 1]


def test_separate_writes_parts_that_add_up(run, stack):
    run("separate in.tif low.npy sparse.npy --mask mask.npy --option max_iterations=5")
    total = np.load("low.npy") + np.load("sparse.npy")
    np.testing.assert_allclose(total[~stack.missing], stack.truth[~stack.missing], rtol=1e-5)
    assert not np.load("sparse.npy")[stack.missing].any()


@pytest.mark.parametrize("limit", [detect.QUICK_TO_READ, 0])
def test_detect_counts_and_labels(run, stack, monkeypatch, limit):
    monkeypatch.setattr(detect, "QUICK_TO_READ", limit)
    found = json.loads(run("detect in.tif found.zarr --kinds slices,stripes --labels --json").out)
    assert found["kinds"] == {"stripes": 20, "slices": 480}
    labels = zarr.open_array("found.zarr")[:]
    np.testing.assert_array_equal(labels > 0, stack.missing)
    assert (labels[3] == 5).all()


def test_detect_ignores_what_is_marked_missing(run, stack):
    assert "Flagged 0 of" in run("detect in.tif --missing-value 0").out


def test_compare_ranks_the_methods(run, stack):
    line = "compare in.tif --mask mask.npy --method halrtc,smooth"
    assert [row["method"] for row in json.loads(run(f"{line} --json").out)] == ["smooth", "halrtc"]
    assert run(line).out.splitlines()[1].startswith("smooth")


def test_info(run, stack):
    facts = json.loads(run("info in.tif --json").out)
    assert (facts["shape"], facts["axes"], facts["scale"][0]) == ([8, 20, 24], "ZYX", 0.4)
    np.savez("two.npz", a=np.where(stack.missing, np.nan, 1), b=stack.truth)
    assert "500 of 3,840" in run("info two.npz --key a").out


def test_methods_come_from_the_registry(run):
    out = run("methods").out
    for method in tensorfill.methods().values():
        assert method.summary in out
    assert "max_iterations" in run("methods halrtc").out
    assert {entry["task"] for entry in json.loads(run("methods tnn --json").out)} == {
        "complete",
        "separate",
    }


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_a_terminal_gets_a_bar_with_the_time_left(stack):
    ours, theirs = os.openpty()
    line = f"-m tensorfill complete in.tif out.npy --mask mask.npy {SMOOTH}"
    environment = {**os.environ, "TERM": "xterm", "TTY_COMPATIBLE": "1", "TTY_INTERACTIVE": "1"}
    with subprocess.Popen(
        [sys.executable, *line.split()], stdout=theirs, stderr=theirs, env=environment
    ) as process:
        os.close(theirs)
        seen = b""
        while b"Took" not in seen and (chunk := os.read(ours, 4096)):
            seen += chunk
    os.close(ours)
    assert process.returncode == 0
    assert b"left" in seen
    assert b"100%" in seen
