"""The choice of a method and its options, made from the registry."""

from __future__ import annotations

import ast
import json
from dataclasses import Field, fields

from magicgui.widgets import CheckBox, ComboBox, LineEdit, Widget
from qtpy.QtCore import Qt

from tensorfill import api
from tensorfill.in_memory.request import Request
from tensorfill.widgets.layers.source import Arguments
from tensorfill.widgets.parts.controls import Fold, Message, align_labels, group, tip
from tensorfill.widgets.parts.method_groups import group_of, grouped, plain_sentence

_EFFORT = "effort"  # the one option that is in view while the form is folded


class MethodForm(Fold):
    """Folded away, it shows only the method's name and the switch for a quick fill."""

    def __init__(self, task: str, default: str) -> None:
        self._task, self._methods = task, api.methods(task)
        self.method = self._method_list(default)
        self.quick = CheckBox(
            text="Quick", tooltip=tip("A faster fill, for a somewhat larger error.")
        )
        self.summary = Message()
        self.fields = group()
        self.validate = CheckBox(
            text="Estimate the error",
            value=True,
            tooltip=tip("Also fill some hidden measured voxels, to learn what error to expect."),
        )
        super().__init__("Method", self.method, self.summary, self.fields, self.validate)
        self.header.append(self.quick)
        self.method.changed.connect(self._show_options)
        self._show_options()

    def keywords(self) -> Arguments:
        """Return the API's arguments, with only those options that the user has set."""
        name = self.method.value
        given = {box.name: _typed(box.value) for box in self.fields if box.value != ""}
        defaults = {item.name: item.default for item in fields(self._methods[name].options)}
        options = {key: value for key, value in given.items() if value != defaults[key]}
        if self.quick.value and _EFFORT in defaults:
            options[_EFFORT] = "quick"
        Request.parse(self._task, name, options)
        validate = {"validate": True} if self._can_validate() and self.validate.value else {}
        return {"method": name, **validate, **options}

    def _method_list(self, default: str) -> ComboBox:
        """List the methods under the titles of their groups, which cannot be chosen."""
        choices, tooltips = [], []
        for kind, methods in grouped(self._methods.values(), self._task).items():
            choices += [(kind.title, kind.title), *((f"   {m.name}", m.name) for m in methods)]
            tooltips += [kind.purpose, *(plain_sentence(m, self._task) for m in methods)]
        box = ComboBox(choices=choices, value=default)
        for index, ((_, name), text) in enumerate(zip(choices, tooltips, strict=True)):
            box.native.setItemData(index, tip(text), Qt.ItemDataRole.ToolTipRole)
            box.native.model().item(index).setEnabled(name in self._methods)
        box.native.setMaxVisibleItems(len(choices))
        return box

    def _can_validate(self) -> bool:
        return self._task == "complete" and self.method.value != "auto"

    def _show_options(self) -> None:
        method = self._methods[self.method.value]
        self.retitle(f"Method: {method.name}")
        purpose = group_of(method, self._task).purpose
        self.summary.say(f"{plain_sentence(method, self._task)} {purpose}")
        self.summary.tooltip = tip(f"{method.summary} {method.reference}")
        self.quick.visible = any(item.name == _EFFORT for item in fields(method.options))
        self.validate.visible = self._can_validate()
        self.fields.clear()
        self.fields.extend(_box(item) for item in fields(method.options) if item.name != _EFFORT)
        align_labels(self.fields)


def _box(option: Field[object]) -> Widget:
    label, tooltip = option.name.replace("_", " "), tip(option.metadata["help"])
    if isinstance(option.default, bool):
        return CheckBox(name=option.name, text=label, value=option.default, tooltip=tooltip)
    box = LineEdit(name=option.name, label=label, tooltip=tooltip)
    box.native.setPlaceholderText("automatic" if option.default is None else str(option.default))
    return box


def _typed(text: object) -> object:
    """Read a number, a list such as 4, 4, 2, or JSON. Anything else stays text."""
    if not isinstance(text, str):
        return text
    for parse in (json.loads, ast.literal_eval):
        try:
            return parse(text.strip())
        except (ValueError, SyntaxError, TypeError):
            continue
    return text.strip()
