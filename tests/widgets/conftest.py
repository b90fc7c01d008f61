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
    yield viewer
    viewer.close()


@pytest.fixture
def viewer(window, qtbot):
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

    def run(self, panel, button=None):
        """Press a button, wait for the run to end, and return the layers that it added."""
        before = list(self.viewer.layers)
        self.press(button or panel.run_button)
        self.wait(lambda: not panel.busy)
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
