"""The widget that ranks methods on the user's own data."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from magicgui.widgets import Select, Table
from napari import Viewer
from qtpy.QtWidgets import QAbstractItemView, QHeaderView, QPushButton, QStyledItemDelegate

from tensorfill import api
from tensorfill.in_memory.comparison import parse_methods
from tensorfill.results import Progress, ProgressCallback, Score
from tensorfill.widgets.parts.call import Call
from tensorfill.widgets.parts.controls import Fold, group, tip
from tensorfill.widgets.parts.job import Job
from tensorfill.widgets.parts.panel import Panel
from tensorfill.widgets.parts.plot import ScorePlot
from tensorfill.widgets.parts.wording import figure

_COLUMNS = ("Method", "Error", "Seconds", "")
_ROWS_IN_VIEW = 7


class CompareMethods(Panel):
    """Show each method's hold-out error against its time."""

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(
            napari_viewer,
            "Compare",
            "Hide some measured voxels, and let each method fill them.",
            ignoring=True,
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
        self.scores: list[Score] = []

    def call(self) -> Call:
        chosen = {"methods": list(self.methods.value)} if self.methods.value else {}
        return self.inputs.call("compare", **chosen)

    def cancel(self, reason: str = "Cancelled.") -> None:
        finished = " The methods that had finished are listed." * bool(self.scores)
        super().cancel(reason and reason + finished)

    def clear_outcome(self) -> None:
        super().clear_outcome()
        self._show_scores([])

    def _run(self) -> None:
        with self.explaining_mistakes():
            call = self.call()
            scores: list[Score] = []
            self._show_scores([])
            self.start_job(
                partial(_compare, call, scores), partial(self._follow_rows, call, scores)
            )

    def _follow_rows(self, call: Call, scores: list[Score], job: Job[None]) -> Iterator[None]:
        """Show each method's row as soon as the worker has added it to `scores`."""
        while not (done := job.outcome.done()) or len(scores) > len(self.scores):
            if len(scores) > len(self.scores):
                self._show_scores(sorted(scores, key=lambda score: score.rmse))
            if not done:
                yield
        job.outcome.result()
        self.finish()
        warnings = [f"{best.method}: {line}" for best in self.scores[:1] for line in best.warnings]
        text = f"The typical (RMS) error on hidden voxels of “{call.source.name}”, best first."
        self.say(text, "\n\n".join(warnings))

    def _show_scores(self, scores: list[Score]) -> None:
        self.scores, view = scores, self.table.native
        self.table.visible = bool(scores)
        self.plot.show_scores(scores)
        if not scores:
            return
        cells = [
            [row.method + " ⚠" * bool(row.warnings), figure(row.rmse), f"{row.seconds:.2f}", ""]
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

    def _show_selection(self) -> None:
        self.methods_form.retitle(f"Methods: {len(self.methods.value) or 'the usual'}")

    def _use(self, method: str, *_: object) -> None:
        self.open_fill_gaps().method_form.method.value = method


def _compare(call: Call, scores: list[Score], progress: ProgressCallback) -> None:
    """Try one method at a time. The seed makes each call hide the same voxels."""
    names = [
        request.method.name for request in parse_methods(call.keywords.get("methods"), None, 0)
    ]
    for done, name in enumerate(names):
        one = replace(call, keywords=call.keywords | {"methods": [name]})
        scores.extend(one.run(partial(_share, progress, done, len(names))))


def _share(progress: ProgressCallback, done: int, count: int, now: Progress) -> None:
    progress(Progress((done + now.fraction) / count, now.stage))
