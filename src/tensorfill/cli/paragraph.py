"""A paragraph for the methods of a paper, from the reports that a file was saved with."""

from __future__ import annotations

from collections.abc import Sequence

from tensorfill import summary
from tensorfill.aliases import JsonObject

_SHAPES = "Raya and Udupa, Shape-Based Interpolation of Multidimensional Objects, IEEE TMI 1990"
_DEFECTS = {
    "dead": "dead pixels",
    "hot": "hot pixels",
    "spikes": "spikes",
    "stripes": "stripes",
    "slices": "corrupted planes",
    "saturated": "saturated voxels",
}


def methods_paragraph(reports: Sequence[JsonObject], voxels: int) -> list[str]:
    """Return the paragraph about these fills, oldest first, and a line for each reference."""
    cited: list[str] = []
    sentences = []
    for number, report in enumerate(reports):
        sentences += ["The result was then filled again."] * bool(number)
        sentences += _sentences(report, voxels, cited)
    return [" ".join(sentences), *(f"[{n}] {line}" for n, line in enumerate(cited, 1))]


def _sentences(report: JsonObject, voxels: int, cited: list[str]) -> list[str]:
    program = f"tensorfill {report.get('version') or ''}".strip()
    filled, method = report.get("filled"), report["method"]
    amount = "" if filled is None else f", {summary.count_of(filled, voxels)},"
    if method == "labels":
        sentences = [
            f"Undrawn labels{amount} were interpolated from the drawn ones with {program},"
            f" which builds on shape-based interpolation{_cite(_SHAPES, cited)}."
        ]
        if (dice := report.get("expected_dice")) is not None:
            sentences.append(f"Held-out slices put the Dice of the filled labels at {dice:.2f}.")
        return sentences
    if "sparsity" in report.get("options", ()):
        how = _how(report, "separate", cited)
        return [f"The data were split into a low-rank and a sparse part with {program}, by {how}."]
    sentences = []
    if detected := report.get("detected"):
        kinds = _listed([f"{_DEFECTS.get(kind, kind)} ({n:,})" for kind, n in detected.items()])
        sentences.append(f"An automatic search flagged the voxels of {kinds}.")
    if method == "detect":
        return [*sentences, f"It was made with {program}."]
    if filled == 0:
        return [*sentences, f"{program} found nothing to fill."]
    how = _how(report, "complete", cited)
    sentences.append(
        f"Missing or corrupted values{amount} were estimated with {program}, by {how}."
    )
    if planes := summary.planes_in_words(report.get("planes") or (), 30):
        sentences.append(f"These planes, counted from 0, were replaced whole: {planes}.")
    if report.get("texture"):
        sentences.append(
            "Fine detail in the estimates was borrowed from elsewhere in the data, and does not"
            " show what was there."
        )
    sentences.append("All other values were left unchanged.")
    if (error := report.get("expected_rmse")) is not None:
        spread = report.get("spread")
        beside = f", beside a standard deviation of {summary.figure(spread)}" if spread else ""
        sentences.append(
            "Held-out measurements put the root mean square error of the estimates at"
            f" {summary.figure(error)} in the data's units{beside}."
        )
    return sentences


def _how(report: JsonObject, task: str, cited: list[str]) -> str:
    from tensorfill.in_memory.request import METHODS

    def mark(name: str) -> str:
        return _cite(getattr(METHODS[task].get(name), "reference", ""), cited)

    def named(name: str) -> str:
        return name + mark(name)

    shares = summary.blend(report)
    if len(shares) > 1:
        parts = _listed([f"{named(name)} ({share:.0%})" for name, share in shares.items()])
        return f"a blend of the methods {parts}, learnt on held-out measurements{mark('auto')}"
    return f"the method {named(next(iter(shares), report['method']))}"


def _cite(references: str, cited: list[str]) -> str:
    """Return such as " [1, 2]", and add to `cited` the ones that are new."""
    each = [f"{one.strip(' .')}." for one in references.split(";") if one]
    cited += [one for one in each if one not in cited]
    return f" [{', '.join(str(cited.index(one) + 1) for one in each)}]" * bool(each)


def _listed(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
