import json

import numpy as np

import tensorfill
from tensorfill.cli.paragraph import methods_paragraph
from tensorfill.formats import Image, write_image


def test_a_filled_file_says_a_week_later_what_was_done_to_it(run, stack):
    run("complete in.tif once.nii --mask mask.npy --method smooth --validate")
    run("complete once.nii twice.npy --planes Z=5 --method tctv --option max_iterations=3")
    facts = json.loads(run("info twice.npy --json").out)
    assert facts["estimates"] == stack.missing.sum() + 20 * 24
    assert [report["method"] for report in facts["earlier_reports"]] == ["smooth"]
    shown = " ".join(run("info twice.npy").out.split())
    assert (
        f"Estimates 980 of 3,840 voxels (25.5%) Made by tensorfill {tensorfill.__version__}"
        in shown
    )
    assert shown.index("Method tctv") < shown.index("Before that") < shown.index("Expected error")
    paragraph, _, *references = run("info twice.npy --methods").out.splitlines()
    assert "values, 500 of 3,840 voxels (13.0%), were estimated" in paragraph
    assert "filled again. Missing or corrupted values, 480 of" in paragraph
    assert f"tctv [{len(references)}]" in paragraph
    assert references[-1].endswith(tensorfill.methods()["tctv"].reference)


def test_the_paragraph_has_the_blend_the_planes_the_search_and_the_texture():
    steps = [{"method": "halrtc", "weight": 0.25}, {"method": "silrtc", "weight": 0.75}]
    report = tensorfill.Report(
        "auto", plan={"steps": steps}, planes=[{"T": 4}], detected={"hot": 3}, texture=True
    )
    paragraph, reference, blending = methods_paragraph([report.to_dict()], 100)
    for words in ("silrtc [1] (75%) and halrtc [1] (25%)", "T=4", "hot pixels (3)", "borrowed"):
        assert words in paragraph
    assert reference.startswith("[1] Liu")
    assert blending.startswith("[2] Jacobs")


def test_a_file_with_no_report_or_a_damaged_one_is_one_line(run, stack):
    assert "has no report" in run("info in.tif --methods", status=2).err
    write_image("odd.tif", Image(np.ones((4, 4), "u1")), report={"method": "auto", "plan": 7})
    assert "is damaged" in run("info odd.tif", status=2).err


def test_compare_takes_options_after_a_methods_name(run, stack):
    line = "compare in.tif --mask mask.npy --method smooth,tucker:rank=2,2,1 --method tucker:rank=1"
    rows = json.loads(run(line, "--json").out)
    assert sorted(str(row["options"]) for row in rows) == [
        "{'rank': 1}",
        "{'rank': [2, 2, 1]}",
        "{}",
    ]
