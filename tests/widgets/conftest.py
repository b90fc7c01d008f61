"""One real viewer for all the widgets' tests, and a user who presses its buttons."""

import threading

import numpy as np
import pytest


@pytest.fixture(scope="session", autouse=True)
def settings(tmp_path_factory):
    """Keep out of the user's own settings, and spare napari 20 s of compiling for Shapes."""
    import napari.settings
    from napari.utils.triangulation_backend import TriangulationBackend, set_backend

    napari.settings._SETTINGS = None
    own = napari.settings.get_settings(tmp_path_factory.mktemp("napari") / "settings.yaml")
    own.experimental.triangulation_backend = TriangulationBackend.pure_python
    set_backend(TriangulationBackend.pure_python)


@pytest.fixture(scope="session")
def window(qapp, settings):
    import napari

    viewer = napari.Viewer()
    viewer.window.resize(1366, 768)
    yield viewer
    viewer.close()


@pytest.fixture
def drawn():
    """Have the canvas drawn, for a test that uses the mouse or the region in view."""


@pytest.fixture
def viewer(window, qtbot, request):
    # Without a GPU, drawing takes most of a test's time.
    window.window._qt_viewer.canvas.native.setUpdatesEnabled("drawn" in request.fixturenames)
    yield window
    # napari frees buffers in whichever OpenGL context is current, and can crash.
    window.window._qt_viewer.canvas.native.makeCurrent()
    window.layers.clear()
    for panel in list(window.window.dock_widgets.values()):
        window.window.remove_dock_widget(panel.native)
    window.dims.ndisplay = 2
    qtbot.waitUntil(lambda: not User.jobs(), timeout=60_000)


class User:
    def __init__(self, viewer, qtbot):
        self.viewer, self.qtbot = viewer, qtbot

    @staticmethod
    def jobs():
        return [thread for thread in threading.enumerate() if thread.name == "tensorfill-job"]

    def open(self, name, method=None):
        panel = self.viewer.window.add_plugin_dock_widget("tensorfill", name)[1]
        if method:
            panel.method_form.method.value = method
        return panel

    def press(self, button):
        from qtpy.QtCore import Qt

        self.qtbot.mouseClick(getattr(button, "native", button), Qt.MouseButton.LeftButton)

    def wait(self, condition):
        self.qtbot.waitUntil(condition, timeout=60_000)

    def settle(self, panel):
        """Wait until a widget has no run under way, and has seen every stroke."""
        healer = getattr(panel, "healer", None)
        self.wait(lambda: not panel.busy and (healer is None or healer.brush.is_idle))

    @property
    def canvas(self):
        return self.viewer.window._qt_viewer.canvas.native

    def stroke(self, *pixels):
        """Drag the mouse through some (row, column) of the selected layer's plane."""
        from qtpy.QtCore import QPoint, Qt

        layer, canvas = self.viewer.layers.selection.active, self.canvas
        camera = getattr(self.viewer, "scene", self.viewer).camera
        world = [layer.data_to_world((0,) * (layer.ndim - 2) + pixel)[-2:] for pixel in pixels]
        middle = np.array([canvas.height(), canvas.width()]) / 2
        offsets = middle + np.subtract(world, camera.center[-2:]) * camera.zoom
        points = [QPoint(round(x), round(y)) for y, x in offsets]
        self.qtbot.mousePress(canvas, Qt.MouseButton.LeftButton, pos=points[0])
        for point in points[1:]:
            self.qtbot.wait(20)  # vispy and napari drop moves that follow each other closely
            self.qtbot.mouseMove(canvas, point)
        self.qtbot.wait(20 * (len(points) > 1))
        self.qtbot.mouseRelease(canvas, Qt.MouseButton.LeftButton, pos=points[-1])

    def type(self, keys):
        """Press a key on the canvas, such as "Ctrl+Shift+Z"."""
        from qtpy.QtGui import QKeySequence

        combination = QKeySequence(keys)[0]
        self.qtbot.keyClick(self.canvas, combination.key(), combination.keyboardModifiers())

    def mark(self, panel, marks, **arguments):
        """Add a Labels layer, and choose it as the mask."""
        layer = self.viewer.add_labels(marks, **arguments)
        panel.inputs.missing.value = layer
        return layer

    def run(self, panel, button=None):
        """Press a button, wait for the run to end, and return the layers that it added."""
        before = list(self.viewer.layers)
        self.press(button or panel.run_button)
        self.settle(panel)
        added = [layer for layer in self.viewer.layers if layer not in before]
        print(panel.message.value, panel.alert.value)  # shown if the test fails
        return added

    def rerun_as_script(self, panel):
        """Run what Copy as script gives, and return its variables."""
        from qtpy.QtWidgets import QApplication

        self.press(panel.script_button)
        variables = {}
        exec(QApplication.clipboard().text(), variables)
        return variables


@pytest.fixture
def user(viewer, qtbot):
    return User(viewer, qtbot)


@pytest.fixture
def waves():
    """Make a smooth array of any shape, with values from 50 to 150."""

    def make(*shape):
        phase = sum(index / (5 + axis) for axis, index in enumerate(np.indices(shape)))
        return (100 + 50 * np.sin(phase)).astype(np.float32)

    return make
