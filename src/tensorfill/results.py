"""What the public functions return, and what they tell a ``progress`` callback."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from functools import cached_property, partial
from typing import Any

from tensorfill import summary
from tensorfill._version import __version__
from tensorfill.aliases import JsonObject, UserArray


@dataclass(frozen=True)
class Report:
    """What was done, and how far to trust it. Every field is a plain JSON value.

    Attributes
    ----------
    method
        The name of the method.
    options
        The method's options, defaults included.
    converged
        False if the solver ran out of iterations before it met its tolerance.
    iterations
        How many iterations ran.
    expected_rmse
        The root mean square error to expect over the filled entries, in the data's units.
        ``auto`` always has it; other methods have it with ``validate=True``.
    warnings
        One sentence for each reason to distrust the result.
    plan
        What ``auto`` chose. Pass it back as ``plan=`` to skip the choosing.
    filled
        How many entries were filled. None for a lazy result, which has not read them yet.
    noise
        The data's own noise, as a standard deviation in their units. No fill can be closer to
        what would have been measured than this. None if it was not measured.
    spread
        The standard deviation of the measured entries: the error of filling with their mean.
    expected_dice
        `complete_labels` only: the Dice to expect over the filled voxels. None with too few drawn
        slices to tell.
    next_slice
        `complete_labels` only: the slice most worth drawing next, such as
        ``{"axis": 0, "index": 17, "volume": []}``, where "volume" indexes the leading axes of a
        series. None if nothing is in doubt, and for a lazy result.
    expected_dice_by_label
        `complete_labels` only: the Dice to expect of each label that was filled between slices,
        worst first, such as ``[{"label": 7, "dice": 0.25}]``. None with too few drawn slices.
    version
        The release of tensorfill that made the result. None if a stored report does not say.
    planes
        The planes that were replaced whole, such as ``[{"T": 17}, {"T": 3, "Z": 5}]``: each by
        its axes' letters, or else their numbers. The first 10,000; None for a lazy result.
    texture
        Whether detail and grain were borrowed from measured voxels, so that the fill looks like
        the data. That detail is not what was there.
    detected
        With ``detect``, how many voxels were found of each kind that was searched for.
    variables
        For a dataset, the report on each filled variable by its name, as a dictionary. Of several
        variables, only these have the figures that are in the data's units.
    """

    method: str
    options: JsonObject = field(default_factory=dict)
    converged: bool = True
    iterations: int = 0
    expected_rmse: float | None = None
    warnings: list[str] = field(default_factory=list)
    plan: JsonObject | None = None
    filled: int | None = None
    noise: float | None = None
    spread: float | None = None
    expected_dice: float | None = None
    next_slice: JsonObject | None = None
    expected_dice_by_label: list[JsonObject] | None = field(default=None, kw_only=True)
    version: str | None = field(default=__version__, kw_only=True)
    planes: list[dict[str, int]] | None = field(default=None, kw_only=True)
    texture: bool = field(default=False, kw_only=True)
    detected: dict[str, int] | None = field(default=None, kw_only=True)
    variables: JsonObject | None = field(default=None, kw_only=True)

    def __str__(self) -> str:
        rows = [*summary.rows(vars(self)), *(("Warning", line) for line in self.warnings)]
        return "\n".join(f"{name:16}{summary.printable(value)}" for name, value in rows)

    def __repr__(self) -> str:
        shown = summary.abridged({name: v for name, v in vars(self).items() if v is not None})
        return f"Report({', '.join(f'{name}={value!r}' for name, value in shown.items())})"

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        """What IPython and Jupyter show."""
        printer.text(str(self))

    def to_dict(self) -> JsonObject:
        """Return the report as a dictionary of JSON values."""
        return asdict(self)

    def to_json(self) -> str:
        """Return the report as JSON text."""
        return json.dumps(self.to_dict(), indent=2, allow_nan=False)

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> Report:
        """Rebuild a report from `to_dict`'s output, ignoring keys that a later release added."""
        known: JsonObject = {f.name: values[f.name] for f in fields(cls) if f.name in values}
        known.setdefault("version", None)
        return cls(**known)


@dataclass(frozen=True, eq=False)
class Model:
    """What a low-rank method fitted to the data.

    Attributes
    ----------
    estimate
        The model's own value at every entry, in floating point: the denoised tensor. A method that
        fits the observed entries exactly, as `halrtc` does, gives those back.
    factors
        `tucker`'s ``(core, factors)`` or `parafac`'s ``(weights, factors)``, as TensorLy lays them
        out. They multiply to `estimate`. Data that lie on a large offset have one more component
        than the rank, the last, which is that constant.
    rank
        The rank that was chosen or given: for `tucker` and `svd` one for each axis, and for `pstnn`
        one for each slice that it solves. None for a method that has none.
    residuals
        What was compared with the tolerance after each iteration; inf while it was too early.
    """

    estimate: UserArray = field(repr=False)
    factors: tuple[UserArray, list[UserArray]] | None = field(default=None, repr=False)
    rank: int | tuple[int, ...] | None = None
    residuals: tuple[float, ...] = field(default=(), repr=False)


@dataclass(frozen=True)
class Result:
    """A filled array.

    Attributes
    ----------
    data
        The input's shape and dtype, with its observed entries bit for bit.
    missing
        True where an entry is an estimate.
    uncertainty
        The root mean square error to expect at each entry, in the data's units: float32, of the
        data's shape, and 0 where measured. Its root mean square over the gaps is
        ``report.expected_rmse``, and it is None where that is. It is built when first read. For
        `complete_labels`, it is the chance that each voxel's label is wrong.
    report
        What was done, and how far to trust it.
    model
        What a low-rank method fitted. None for other methods, by tiles, and with nothing missing.
    """

    data: UserArray
    missing: UserArray
    report: Report
    # Without it, every gap is given the report's expected error.
    _build_uncertainty: Callable[[], UserArray] | None = field(
        default=None, repr=False, compare=False
    )
    model: Model | None = field(default=None, repr=False, compare=False, kw_only=True)

    @cached_property
    def uncertainty(self) -> UserArray | None:
        if self._build_uncertainty is not None:
            return self._build_uncertainty()
        if self.report.expected_rmse is None:
            return None
        return (self.missing * self.report.expected_rmse).astype("float32")

    def _wrapped(self, wrap: Callable[..., UserArray]) -> Result:
        """Pass each array through `wrap`, with ``derived=True`` for all but the data."""
        derive, build = partial(wrap, derived=True), self._build_uncertainty
        build = build and partial(_then, build, derive)
        model = self.model and replace(self.model, estimate=derive(self.model.estimate))
        return Result(wrap(self.data), derive(self.missing), self.report, build, model=model)


def _then(build: Callable[[], UserArray], wrap: Callable[[UserArray], UserArray]) -> UserArray:
    return wrap(build())


@dataclass(frozen=True)
class Parts:
    """An array split in two: ``low_rank + sparse`` is the input wherever that was observed.

    Attributes
    ----------
    low_rank
        The background or the clean data, with the gaps filled. Floating point.
    sparse
        The foreground or the outliers; zero in the gaps. Floating point.
    missing
        True where the input was missing.
    report
        What was done, and how far to trust it.
    """

    low_rank: UserArray
    sparse: UserArray
    missing: UserArray
    report: Report


@dataclass(frozen=True)
class Score:
    """One method's row in a `Comparison`. `options` are those that it was given."""

    method: str
    rmse: float
    seconds: float
    warnings: list[str] = field(default_factory=list)
    options: JsonObject = field(default_factory=dict)

    @property
    def name(self) -> str:
        """Such as "tucker rank=5"."""
        shown = summary.abridged(self.options)
        return " ".join([self.method, *(f"{key}={value}" for key, value in shown.items())])


@dataclass(frozen=True)
class Comparison(Sequence[Score]):
    """Methods ranked by hold-out error, best first.

    Each row has ``method``, ``rmse`` (in the data's units), ``seconds``, ``warnings`` and
    ``options``.
    """

    rows: tuple[Score, ...]

    def __getitem__(self, index: Any) -> Any:
        return self.rows[index]

    def __iter__(self) -> Iterator[Score]:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)

    def __str__(self) -> str:
        width = max([12, *(len(row.name) for row in self.rows)])
        lines = [f"{row.name:{width}}{row.rmse:14.4g}{row.seconds:10.2f}" for row in self.rows]
        return "\n".join([f"{'method':{width}}{'hold-out RMSE':>14}{'seconds':>10}", *lines])

    def to_dicts(self) -> list[JsonObject]:
        """Return the rows as JSON values, which `pandas.DataFrame` also takes."""
        return [asdict(row) for row in self.rows]


@dataclass(frozen=True)
class Progress:
    """The argument of a ``progress`` callback. Raise `Cancelled` from the callback to stop.

    Attributes
    ----------
    fraction
        The share of the work that is done, from 0 to 1. It never falls.
    stage
        A few words on the current step.
    preview
        Returns the data with the gaps filled as well as is known so far. Call it during the
        callback, and sparingly, as it copies the array. None when there is nothing to show.
    seconds_left
        A run by tiles foresees this from its first block on. None where it is not known.
    note
        A sentence on how long such a run will take, and why. None unless that is over a minute.
    """

    fraction: float
    stage: str = "filling"
    preview: Callable[[], UserArray] | None = None
    seconds_left: float | None = None
    note: str | None = None


ProgressCallback = Callable[[Progress], object]
