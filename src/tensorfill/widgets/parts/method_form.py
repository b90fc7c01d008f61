"""The choice of a method and its options, made from the registry."""

from __future__ import annotations

import ast
import json
from dataclasses import Field, fields
from typing import Any

from magicgui.widgets import CheckBox, ComboBox, LineEdit, Widget
from qtpy.QtCore import Qt

from tensorfill import api
from tensorfill.in_memory.request import Request
from tensorfill.widgets.parts.controls import Fold, Message, align_labels, group, tip


class MethodForm(Fold):
    """Folded away, it shows only the method's name."""

    def __init__(self, task: str, default: str) -> None:
        self._task, self._methods = task, api.methods(task)
        self.method = ComboBox(choices=list(self._methods), value=default)
        for row, method in enumerate(self._methods.values()):
            self.method.native.setItemData(row, tip(method.summary), Qt.ItemDataRole.ToolTipRole)
        self.summary = Message()
        self.fields = group()
        self.validate = CheckBox(
            text="Estimate the error",
            value=True,
            tooltip=tip("Also fill some hidden measured voxels, to learn what error to expect."),
        )
        super().__init__("Method", self.method, self.summary, self.fields, self.validate)
        self.method.changed.connect(self._show_options)
        self._show_options()

    def keywords(self) -> dict[str, Any]:
        """Return the API's arguments, with only those options that the user has set."""
        name = self.method.value
        given = {box.name: _typed(box.value) for box in self.fields if box.value != ""}
        defaults = {item.name: item.default for item in fields(self._methods[name].options)}
        options = {key: value for key, value in given.items() if value != defaults[key]}
        Request.parse(self._task, name, options)
        validate = {"validate": True} if self._can_validate() and self.validate.value else {}
        return {"method": name, **validate, **options}

    def _can_validate(self) -> bool:
        return self._task == "complete" and self.method.value != "auto"

    def _show_options(self) -> None:
        method = self._methods[self.method.value]
        self.retitle(f"Method: {method.name}")
        self.summary.say(method.summary)
        self.summary.tooltip = tip(method.reference) if method.reference else ""
        self.validate.visible = self._can_validate()
        self.fields.clear()
        self.fields.extend(_box(item) for item in fields(method.options))
        align_labels(self.fields)


def _box(option: Field[Any]) -> Widget:
    label, tooltip = option.name.replace("_", " "), tip(option.metadata["help"])
    if isinstance(option.default, bool):
        return CheckBox(name=option.name, text=label, value=option.default, tooltip=tooltip)
    box = LineEdit(name=option.name, label=label, tooltip=tooltip)
    box.native.setPlaceholderText("automatic" if option.default is None else str(option.default))
    return box


def _typed(text: Any) -> Any:
    """Read a number, a list such as 4, 4, 2, or JSON. Anything else stays text."""
    if not isinstance(text, str):
        return text
    for parse in (json.loads, ast.literal_eval):
        try:
            return parse(text.strip())
        except (ValueError, SyntaxError, TypeError):
            continue
    return text.strip()
