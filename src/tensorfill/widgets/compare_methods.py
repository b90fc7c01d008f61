"""The widget that ranks methods on the user's own data."""

from __future__ import annotations

from functools import partial

from magicgui.widgets import Select, Table
from napari import Viewer
from qtpy.QtWidgets import QAbstractItemView, QHeaderView, QPushButton, QStyledItemDelegate

from tensorfill import api
from tensorfill.results import ProgressCallback
from tensorfill.widgets.parts.call import Call
from tensorfill.widgets.parts.controls import Fold, group, tip
from tensorfill.widgets.parts.outcome import Outcome
from tensorfill.widgets.parts.panel import Panel
from tensorfill.widgets.parts.plot import ScorePlot

_COLUMNS = ("Method", "Error", "Seconds", "")
_ROWS_IN_VIEW = 7


class CompareMethods(Panel):
    """Show each method's hold-out error against its time."""

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(
            napari_viewer, "Compare", "Hide some measured voxels, and let each method fill them."
        )
        self.methods = Select(
            choices=list(api.methods()), tooltip=tip("Select none to compare the usual ones.")
        )
        self.methods_form = Fold("Methods: the usual", self.methods)
        self.methods.changed.connect(self._show_selection)
        self.table, self.plot = Table(visible=False), ScorePlot()
        view = self.table.native
        view.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        view.setSelectionMode(QAbstractItemView.SelectionMode.NoSelection)
        view.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        view.verticalHeader().hide()
        view.setItemDelegate(QStyledItemDelegate(view))  # magicgui's pads numbers with zeros
        results = group(self.table, labels=False)
        results.native.layout().addWidget(self.plot)
        self.arrange(self.methods_form, results=[results])
        self.plot.hide()

    def call(self) -> Call:
        chosen = {"methods": list(self.methods.value)} if self.methods.value else {}
        return self.inputs.call("compare", **chosen)

    def work(self, call: Call, progress: ProgressCallback) -> Outcome:
        table = call.run(progress)
        warnings = [f"{row.method}: {line}" for row in table[:1] for line in row.warnings]
        text = f"RMS error on hidden voxels of “{call.source.name}”, best first."
        return Outcome(text, warnings=warnings, table=table)

    def show_outcome(self, outcome: Outcome) -> None:
        scores, view = list(outcome.table), self.table.native
        cells = [
            [row.method + " ⚠" * bool(row.warnings), f"{row.rmse:.4g}", f"{row.seconds:.2f}", ""]
            for row in scores
        ]
        self.table.value = {"data": cells, "index": list(range(len(cells))), "columns": _COLUMNS}
        for index, row in enumerate(scores):
            view.item(index, 0).setToolTip(tip(" ".join(row.warnings)) if row.warnings else "")
            use = QPushButton("Use")
            use.setStyleSheet("margin: 3px; padding: 0;")
            use.setToolTip(tip(f"Open Fill gaps with {row.method}."))
            use.clicked.connect(partial(self._use, row.method))
            view.setCellWidget(index, len(_COLUMNS) - 1, use)
        rows = view.rowHeight(0) * min(len(scores), _ROWS_IN_VIEW)
        view.setFixedHeight(rows + view.horizontalHeader().sizeHint().height() + 4)
        self.table.visible = True
        self.plot.show_scores(scores)
        super().show_outcome(outcome)

    def _show_selection(self) -> None:
        self.methods_form.retitle(f"Methods: {len(self.methods.value) or 'the usual'}")

    def _use(self, method: str, *_: object) -> None:
        self.open_fill_gaps().method_form.method.value = method
