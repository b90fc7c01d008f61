"""The options that several low-rank methods share."""

from __future__ import annotations

from dataclasses import dataclass

from tensorfill.solvers.options import (
    Stopping,
    axis_name,
    count,
    nonnegative,
    one_or_each,
    option,
    positive,
    tolerance_option,
)


def below_one(value: object) -> float:
    try:
        if (number := positive(value)) < 1:
            return number
    except ValueError:
        pass
    raise ValueError("a number between 0 and 1")


def transform_name(value: object) -> str:
    if not (isinstance(value, str) and value.lower() in ("fft", "dct")):
        raise ValueError("'fft' or 'dct'")
    return value.lower()


def transform_option(default: str) -> str:
    return option(default, "The transform along the tubes: fft or dct.", transform_name)


def decay_option(default: float) -> float:
    return option(
        default,
        "The threshold's factor at each step while the fill still moves. Nearer 1 is slower, and"
        " recovers low-rank data from fewer entries.",
        below_one,
    )


def noise_option() -> float:
    return option(
        0.0,
        "γ, for noisy data: the penalty's weight against the squared misfit of the observed"
        " entries, with the data scaled to a root mean square of 1. At 0 they are fitted exactly.",
        nonnegative,
    )


@dataclass(frozen=True)
class ImageStopping(Stopping):
    """A tolerance past which the fill of a real image no longer improves."""

    tolerance: float = tolerance_option(1e-3)


@dataclass(frozen=True)
class UnfoldingOptions(ImageStopping):
    weights: float | tuple[float, ...] | None = option(
        None,
        "The weight of each axis's unfolding; 0 leaves an axis out.",
        one_or_each(nonnegative),
    )


@dataclass(frozen=True)
class TubeOptions(ImageStopping):
    tube_axis: int | str | tuple[int | str, ...] | None = option(
        None,
        "The axis to transform along, or several. By default, all but the image plane.",
        one_or_each(axis_name),
    )
    transform: str = transform_option("fft")


@dataclass(frozen=True)
class RankOptions(ImageStopping):
    rank: int | tuple[int, ...] | None = option(
        None,
        "The model's rank: one number, or one for each axis. By default, what the number of"
        " observed entries supports.",
        one_or_each(count),
    )
