"""The keys of Fill gaps, which work while the widget is open."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from napari import Viewer
from napari.layers import Layer
from napari.utils.key_bindings import coerce_keybinding

FILL_KEY, FLIP_KEY = "Shift-F", "Shift-B"
_UNDO_KEY, _REDO_KEY = "Control-Z", "Control-Shift-Z"  # napari makes them Command on macOS

Action = Callable[[], object]


class Keys:
    """A mask's own keys come before the viewer's, so undo and redo are bound on both."""

    def __init__(
        self, viewer: Viewer, fill: Action, flip: Action, undo: Action, redo: Action
    ) -> None:
        self._history = {_UNDO_KEY: undo, _REDO_KEY: redo}
        self._bound: dict[Viewer | Layer, list[str]] = {}
        self._viewer = viewer
        self._bind(viewer, {FILL_KEY: fill, FLIP_KEY: flip, **self._history})

    def serve(self, masks: Sequence[Layer]) -> None:
        """Bind undo and redo on these masks, and give the others back to napari."""
        for owner in [one for one in self._bound if one is not self._viewer and one not in masks]:
            self._unbind(owner)
        for mask in masks:
            if mask not in self._bound:
                self._bind(mask, self._history)

    def release(self) -> None:
        for owner in list(self._bound):
            self._unbind(owner)

    def _bind(self, owner: Viewer | Layer, actions: dict[str, Action]) -> None:
        """Leave alone a key that the user or another plugin has taken."""
        self._bound[owner] = [key for key in actions if coerce_keybinding(key) not in owner.keymap]
        for key in self._bound[owner]:
            owner.bind_key(key, _ignoring_argument(actions[key]))

    def _unbind(self, owner: Viewer | Layer) -> None:
        for key in self._bound.pop(owner):
            owner.keymap.pop(coerce_keybinding(key), None)


def _ignoring_argument(action: Action) -> Callable[[object], None]:
    def on_key(_: object) -> None:
        action()

    return on_key
