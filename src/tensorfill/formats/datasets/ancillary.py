"""Give a filled variable its flag and its uncertainty, as the CF conventions describe them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from tensorfill.aliases import Array, JsonObject, Region, UserArray
from tensorfill.errors import InputError
from tensorfill.formats import reports
from tensorfill.formats.datasets.model import Dataset, Variable
from tensorfill.formats.lazy import Stored
from tensorfill.results import Result

FLAG, UNCERTAINTY = "_fill_flag", "_fill_uncertainty"
_PLACEMENT = ("coordinates", "grid_mapping")


def check_names(dataset: Dataset, name: str) -> None:
    """Refuse to write over a variable of either name, unless an earlier fill made it."""
    variable = dataset.variables[name]
    for taken in filter(dataset.variables.__contains__, (name + FLAG, name + UNCERTAINTY)):
        is_listed = taken.rpartition("/")[2] in _ancillaries(variable)
        if not is_listed or dataset.variables[taken].shape != variable.shape:
            raise InputError(
                f"{dataset.location} has a variable {taken!r} of its own, and the fill of {name!r}"
                " needs that name. Rename it."
            )


def with_fill(dataset: Dataset, name: str, result: Result) -> Dataset:
    """Return the dataset with a variable filled. What an earlier fill estimated stays flagged."""
    variable, short = dataset.variables[name], name.rpartition("/")[2]
    own, title = variable.attributes, variable.attributes.get("long_name", short)
    flag = {
        "long_name": f"whether {title} is an estimate",
        "standard_name": "status_flag",
        "flag_values": np.array([0, 1], np.int8),
        "flag_meanings": "unchanged estimated",
    }
    error = {"long_name": f"root mean square error to expect in the estimates of {title}"}
    if len(str(own.get("standard_name", "")).split()) == 1:
        error["standard_name"] = f"{own['standard_name']} standard_error"
    error |= {"units": own["units"]} if "units" in own else {}

    def beside(suffix: str, values: UserArray, dtype: type, attributes: JsonObject) -> Variable:
        earlier = dataset.variables.get(name + suffix)
        read = _Latest(values, result.missing, None if earlier is None else earlier.stored)
        return Variable(
            variable.dimensions,
            Stored(read, variable.shape, np.dtype(dtype), name + suffix, variable.chunks),
            attributes | {word: own[word] for word in _PLACEMENT if word in own},
            variable.chunks,
            is_new=True,
            like=variable.like,
        )

    listed = dict.fromkeys([*_ancillaries(variable), short + FLAG, short + UNCERTAINTY])
    report = {**replace(result.report, plan=None).to_dict(), reports.FLAGGED_BY: name + FLAG}
    added = {"ancillary_variables": " ".join(listed), reports.KEY: reports.as_text(report)}
    return dataset.with_variables(
        {
            name: replace(variable, values=result.data, attributes=own | added),
            name + FLAG: beside(FLAG, result.missing, np.int8, flag),
            name + UNCERTAINTY: beside(UNCERTAINTY, result.uncertainty, np.float32, error),
        }
    )


def _ancillaries(variable: Variable) -> list[str]:
    listed = variable.attributes.get("ancillary_variables", "")
    return list(map(str, listed)) if isinstance(listed, list) else str(listed).split()


@dataclass(frozen=True)
class _Latest:
    """What this fill says of its own estimates, and an earlier one of the rest."""

    values: Array
    estimates: Array
    earlier: Array | None

    def __call__(self, region: Region) -> np.ndarray:
        values = np.asarray(self.values[region])
        if self.earlier is None:
            return values
        return np.where(self.estimates[region], values, self.earlier[region])
