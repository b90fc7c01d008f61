"""Measure how long the widgets keep napari's window waiting.

    xvfb-run -a python benchmarks/responsiveness.py [WORD...]

A timer on the Qt thread ticks every 5 ms, from the press of a button until the result is on
screen. The longest wait between two ticks must stay under 200 ms, and Cancel must stop the work
within a second. Words select cases. The first pays for imports and compiling, as users do.

The case "stroke" paints strokes of 3,000 voxels in 12x2048x2048, once the image's plan is learnt.
It times each from its end to its first fill and to its last, in Gaussian blurs of that stack. The
medians must stay under 0.1 and 0.5.
"""

import sys
import threading
import time

import dask.array as da
import napari
import numpy as np
import scipy.ndimage
from qtpy.QtCore import QEventLoop, QTimer

from tensorfill import samples
from tensorfill.widgets.layers.source import MADE_FOR

LONGEST_WAIT, LONGEST_CANCEL = 0.2, 1.0
FIRST_FILL, LAST_FILL = 0.1, 0.5  # blurs


def watch(steps):
    """Advance a generator at each tick until it ends. Return the seconds between the ticks."""
    loop, timer, ticks = QEventLoop(), QTimer(), [time.perf_counter()]

    def tick():
        ticks.append(time.perf_counter())
        if next(steps, "ended") == "ended":
            timer.stop()
            loop.quit()

    timer.timeout.connect(tick)
    timer.start(5)
    loop.exec()
    return np.diff([*ticks, time.perf_counter()])


def pause(seconds):
    end = time.perf_counter() + seconds
    while time.perf_counter() < end:
        yield


def working():
    return any(thread.name == "tensorfill-job" for thread in threading.enumerate())


def run(panel):
    panel.run_button.native.click()
    while panel.busy:
        yield
    if not panel.message.value:
        raise RuntimeError(panel.alert.value)
    yield from pause(0.3)


def run_and_scroll(panel):
    yield from run(panel)
    for plane in range(0, int(panel.viewer.dims.nsteps[0]), 3):
        panel.viewer.dims.set_current_step(0, plane)
        yield from pause(0.15)
    while working():
        yield
    yield from pause(0.3)


def run_and_cancel(panel, took):
    panel.run_button.native.click()
    yield from pause(1.5)
    start = time.perf_counter()
    panel.cancel_button.native.click()
    while working():
        yield
    took.append(time.perf_counter() - start)


def dabs(panel):
    """Paint three dabs on the plane in view, each of which is filled as it ends."""
    panel.as_you_paint.value = True
    mask = panel.viewer.layers.selection.active
    mask.brush_size = 34
    for place in (300, 900, 1500):
        mask.paint((panel.viewer.dims.current_step[0], place, place), 1)
        while panel.busy or not panel.healer.brush.is_idle:
            yield


def strokes(panel, took):
    """Paint five strokes, and note the seconds to the first and the last fill of each."""
    panel.as_you_paint.value = True
    mask, healer = panel.viewer.layers.selection.active, panel.healer
    mask.brush_size, plane = 30, panel.viewer.dims.current_step[0]
    while working() or not healer.brush.is_idle:
        yield
    for place in range(300, 1800, 300):
        with mask.block_history():
            for column in range(place, place + 79, 6):
                mask.paint((plane, place, column), 1, refresh=False)
        start, display = time.perf_counter(), healer.repair.display
        while not (display.filled and display.filled[0].metadata["estimates"][plane, place, place]):
            yield
        first = time.perf_counter() - start
        while panel.busy:
            yield
        took.append((first, time.perf_counter() - start))
        yield from pause(0.3)


def time_strokes(viewer):
    large(12)(viewer)
    start = time.perf_counter()
    scipy.ndimage.gaussian_filter(viewer.layers[0].data, 2)
    blur, took = time.perf_counter() - start, []
    dock, panel = viewer.window.add_plugin_dock_widget("tensorfill", "Fill gaps")
    watch(strokes(panel, took))
    first, last = np.median(took, axis=0) / blur
    print(f"one Gaussian blur of 12x2048x2048: {blur:.2f} s")
    print(f"stroke: first fill {first:.2f} blurs, last fill {last:.2f}")
    print("  the first, which adds the layers: {:.2f} and {:.2f}".format(*np.divide(took[0], blur)))
    viewer.window.remove_dock_widget(dock)
    return first <= FIRST_FILL and last <= LAST_FILL


def large(planes):
    """Planes of 2048x2048, made of copies of the time-lapse. Many planes are lazy."""

    def add(viewer):
        truth = samples.timelapse().truth.astype(np.uint16)
        lacking = np.subtract((12, 2048, 2048), truth.shape)
        film = np.pad(truth, [(0, more) for more in lacking], "reflect")
        if planes > len(film):
            film = da.tile(da.from_array(film, (1, 512, 512)), (planes // len(film), 1, 1))
        viewer.add_image(film, contrast_limits=(0, 255))

    return add


def sample(name):
    return lambda viewer: viewer.open_sample("tensorfill", name)


def stack(wrap):
    """A 48x384x320 stack, made of copies of the MRI sample, with one of them damaged."""

    def add(viewer):
        scan = samples.mri()
        data = np.tile(scan.truth, (2, 4, 4))
        marks = np.zeros(data.shape, np.uint8)
        marks[12:36, 96:192, 80:160] = scan.missing
        image = viewer.add_image(wrap(np.where(marks, 0, data)), contrast_limits=(0, 1000))
        viewer.add_labels(wrap(marks), metadata={MADE_FOR: str(image.unique_id)})

    return add


CASES = {
    "fill: MRI sample": ("Fill gaps", sample("mri"), run),
    "fill: 48x384x320": ("Fill gaps", stack(np.asarray), run),
    "fill and scroll: the same in dask": ("Fill gaps", stack(da.from_array), run_and_scroll),
    "three dabs: 12x2048x2048": ("Fill gaps", large(12), dabs),
    "three dabs: 100 GB in dask": ("Fill gaps", large(12_000), dabs),
    "defects: hyperspectral sample": ("Find defects", sample("hyperspectral"), run),
    "separate: video sample": ("Separate", sample("video"), run),
    "compare: MRI sample": ("Compare methods", sample("mri"), run),
    "cancel: 48x384x320": ("Fill gaps", stack(np.asarray), run_and_cancel),
}


def main(words):
    viewer, held = napari.Viewer(), True
    print(f"{'case':36}{'seconds':>8}{'longest wait, ms':>18}")
    for name, (widget, add_layers, act) in CASES.items():
        if words and not any(word in name for word in words):
            continue
        viewer.layers.clear()
        add_layers(viewer)
        dock, panel = viewer.window.add_plugin_dock_widget("tensorfill", widget)
        watch(pause(0.5))
        took = []
        waits = watch(act(panel, took) if act is run_and_cancel else act(panel))
        note = f"  stopped in {took[0]:.2f} s" if took else ""
        print(f"{name:36}{waits.sum():8.1f}{1000 * waits.max():18.0f}{note}", flush=True)
        held &= waits.max() < LONGEST_WAIT and sum(took) < LONGEST_CANCEL
        viewer.window.remove_dock_widget(dock)
    if not words or "stroke" in words:
        viewer.layers.clear()
        held &= time_strokes(viewer)
    viewer.close()
    return held


if __name__ == "__main__":
    sys.exit(0 if main(sys.argv[1:]) else 1)
