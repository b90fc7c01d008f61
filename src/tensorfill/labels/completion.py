"""Complete labels that are in memory."""

from __future__ import annotations

from functools import partial

import numpy as np

from tensorfill import compiled, motion
from tensorfill.labels import kernels, votes
from tensorfill.labels.boxes import Box
from tensorfill.labels.fusion import ERROR_PROBABILITY, LabelFusion
from tensorfill.labels.request import LabelRequest
from tensorfill.labels.run_lengths import blocks_of, unsigned
from tensorfill.labels.stages import Advance, Stages
from tensorfill.labels.suggestion import ErrorReduction
from tensorfill.results import Progress, ProgressCallback, Result
from tensorfill.threads import one_blas_thread

READING = 0.05  # the share of the progress that finding the work takes


def complete(request: LabelRequest, progress: ProgressCallback | None = None) -> Result:
    return fill(find_stages(request, progress, READING), progress)


def fill(stages: Stages, progress: ProgressCallback | None) -> Result:
    request = stages.request
    whole = Box.whole(request.labels.shape)
    missing, data = stages.unknown(whole), _known_part(request)
    uncertainty, reduction, fillers = np.zeros(whole.shape, np.uint8), ErrorReduction(), []
    stops = np.linspace(READING, 1, 4 * len(stages.steps) + 1)
    with one_blas_thread():
        for number, step in enumerate(stages.steps):
            start, learnt, stop = stops[4 * number + np.array([0, 1, 4])]
            fillers.append(step(data, reporter(progress, "learning", start, learnt)))
            filling = reporter(progress, "filling", learnt, stop)
            reduction.update(fillers[-1].paint(LabelFusion.over(whole, data, uncertainty), filling))
    reporter(progress, "filling", 1, 1)(1)
    report = stages.report(fillers, reduction, int(np.count_nonzero(missing)))
    return Result(request.as_given(data), missing, report, partial(_chances, uncertainty))


def find_stages(request: LabelRequest, progress: ProgressCallback | None, share: float) -> Stages:
    """Find the work, and wait for the compiled loops that it needs."""
    stages = Stages.find(request, reporter(progress, "reading", 0, share))
    modules = [kernels.__name__, LabelFusion.__module__]
    if request.image is not None:
        modules += [votes.__name__, *motion.LOOPS]
    for module in modules if stages.steps else ():
        while not compiled.ready(module, timeout=0.1):
            reporter(progress, "compiling, on first use", share, share)(0)
    return stages


def reporter(progress: ProgressCallback | None, stage: str, start: float, stop: float) -> Advance:
    """Return what reports the share done of one step, which covers `start` to `stop` of all."""

    def advance(done: float) -> None:
        if progress is not None:
            progress(Progress(float(start + (stop - start) * done), stage))

    return advance


def _known_part(request: LabelRequest) -> np.ndarray:
    """Copy the known labels. Empty blocks are skipped, as unwritten zeros take no memory."""
    labels = request.labels
    data = np.zeros(labels.shape, labels.dtype)
    for box in blocks_of(labels):
        block = labels[box]
        if unsigned(block).max():
            known = True if request.missing is None else ~request.missing[box]
            np.copyto(data[box], block, where=known)
    return data


def _chances(uncertainty: np.ndarray) -> np.ndarray:
    chances = np.zeros(uncertainty.shape, np.float32)
    for box in blocks_of(uncertainty):
        if uncertainty[box].max():
            chances[box] = ERROR_PROBABILITY[uncertainty[box]]
    return chances
