"""Measure `complete_labels`. docs/labels.md has the results.

python benchmarks/labels peers [FOLDER]         beside ITK and signed distances
python benchmarks/labels suggestions [FOLDER]   suggested slices against even spacing
python benchmarks/labels cost [OBJECTS]         seconds in a volume of 200 x 1024 x 1024
python benchmarks/labels picture                redraw docs/images/labels.png
"""

import sys
import time
from pathlib import Path

import numpy as np
from subjects import Subject, all_subjects, dice, itk_contours, signed_distances

import tensorfill
from tensorfill.labels.sample import cells

STEPS = (3, 6)
MOST_SLICES = 18


def unknown_but(truth: np.ndarray, slices) -> np.ndarray:
    missing = np.ones(truth.shape, bool)
    missing[slices] = False
    return missing


def peers(folder: str | None = None) -> None:
    """Dice over the hidden slices."""
    print("| subject | step | ITK | distances | shapes alone | with the image | expected | cut |")
    cuts = []
    for subject in all_subjects(folder and Path(folder)):
        for step in STEPS:
            slices = np.arange(0, len(subject.truth), step)
            truth = subject.truth[: slices[-1] + 1]
            missing = unknown_but(truth, slices)
            images = [None] if subject.image is None else [None, subject.image[: len(truth)]]
            results = [tensorfill.complete_labels(truth, missing, image=one) for one in images]
            fills = [peer(truth * ~missing, slices) for peer in (itk_contours, signed_distances)]
            fills += [result.data for result in results]
            scores = [dice(fill[missing], truth[missing]) for fill in fills]
            cuts.append(1 - (1 - scores[-1]) / (1 - max(scores[:2])))
            shown = [*(f"{score:.3f}" for score in scores), ""][:4]
            shown += [f"{results[-1].report.expected_dice:.3f}", f"{cuts[-1]:.0%}"]
            print(f"| {subject.name} | {step} | {' | '.join(shown)} |", flush=True)
    print(f"Errors cut by {np.mean(cuts):.0%} on average, and by {min(cuts):.0%} at the least.")


def learning_curve(subject: Subject, strategy: str) -> list[float]:
    """Return the whole volume's Dice with 3, 4 and more drawn slices, from the shapes alone."""
    truth, scores = subject.truth, []
    slices = [0, (len(truth) - 1) // 2, len(truth) - 1]
    while len(slices) <= min(MOST_SLICES, len(truth) // 2):
        result = tensorfill.complete_labels(truth, unknown_but(truth, slices), axis=0)
        scores.append(dice(result.data, truth))
        widest = int(np.argmax(np.diff(slices)))
        if strategy == "even":
            slices = np.rint(np.linspace(0, len(truth) - 1, len(slices) + 1)).astype(int).tolist()
        elif strategy == "suggested" and result.report.next_slice:
            slices = sorted([*slices, result.report.next_slice["index"]])
        else:
            slices = sorted([*slices, (slices[widest] + slices[widest + 1]) // 2])
    return scores


def suggestions(folder: str | None = None) -> None:
    """Count the drawn slices that reach a Dice. "halving" always splits the widest gap."""
    print("| subject | Dice | even | halving | suggested |")
    for subject in all_subjects(folder and Path(folder)):
        curves = [learning_curve(subject, name) for name in ("even", "halving", "suggested")]
        reached = min(max(curve) for curve in curves)
        goals = [goal for goal in (0.7, 0.8, 0.85, 0.9, 0.93, 0.95, 0.97, 0.98) if goal <= reached]
        for goal in goals[-2:]:
            counts = [str(3 + np.argmax(np.array(curve) >= goal)) for curve in curves]
            print(f"| {subject.name} | {goal} | {' | '.join(counts)} |", flush=True)


def cost(objects: str = "5000") -> None:
    """Balls of radius 8 to 16, drawn on every fifth slice."""
    random, shape = np.random.default_rng(0), (200, 1024, 1024)
    ball = np.linalg.norm(np.indices((35, 35, 35)) - 17, axis=0)
    tensorfill.complete_labels((ball < 12) * (np.arange(35) % 5 == 0))  # loads the compiled loops
    for count in (1, int(objects)):
        labels = np.full(shape, 0, np.uint16)
        for label in range(1, count + 1):
            box = tuple(slice(at, at + 35) for at in random.integers(np.subtract(shape, 35)))
            labels[box][(ball < random.uniform(8, 16)) & (labels[box] == 0)] = label
        labels[np.arange(200) % 5 > 0] = 0
        for name, missing in (("no mask", None), ("a mask", unknown_but(labels, slice(0, 200, 5)))):
            start, busy = time.perf_counter(), time.process_time()
            tensorfill.complete_labels(labels, missing)
            wall, busy = time.perf_counter() - start, time.process_time() - busy
            print(f"{count} objects, {name}: {wall:.2f} s ({busy:.2f} s of CPU time)", flush=True)


def picture() -> None:
    """The widget's sample, cut across its slices."""
    import matplotlib.pyplot as plt

    image, truth = cells()
    missing = unknown_but(truth, slice(0, None, 6))
    result = tensorfill.complete_labels(truth, missing, image=image)
    panels = {"Drawn": truth * ~missing, "Filled": result.data, "Truth": truth}
    figure, axes = plt.subplots(2, 2, figsize=(9, 4.1), layout="constrained")
    for axis, title in zip(axes.flat, [*panels, "Uncertainty"], strict=True):
        axis.set_title(title)
        axis.set_axis_off()
        axis.imshow(image[:, 92], cmap="gray")
        if title in panels:
            shown = np.ma.masked_equal(panels[title][:, 92], 0)
            axis.imshow(shown, cmap="tab20", vmin=0, vmax=19, alpha=0.75, interpolation="nearest")
        else:
            axis.imshow(result.uncertainty[:, 92], cmap="inferno", vmin=0, vmax=0.5)
    figure.savefig(Path(__file__).parents[2] / "docs/images/labels.png", dpi=90)


if __name__ == "__main__":
    commands = {command.__name__: command for command in (peers, suggestions, cost, picture)}
    if len(sys.argv) < 2 or sys.argv[1] not in commands:
        sys.exit(__doc__)
    commands[sys.argv[1]](*sys.argv[2:])
