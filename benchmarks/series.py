"""Fill generated series at uneven dates, beside linear interpolation in real time.

python benchmarks/series.py [--side PIXELS]
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Iterator

import numpy as np
from scipy.ndimage import gaussian_filter

import tensorfill

# A name, the truth as (channel, date, row, column), the first channel's gaps, and the days.
Case = tuple[str, np.ndarray, np.ndarray, np.ndarray]


def field(shape: tuple[int, ...], width: object, rng: np.random.Generator) -> np.ndarray:
    values = gaussian_filter(rng.normal(size=shape), width, mode="wrap")
    return values / values.std()


def cases(side: int) -> Iterator[Case]:
    rng, plane = np.random.default_rng(0), (side, side)
    days = 8 * np.sort(rng.choice(300, 120, replace=False))
    peaks = 190 + 30 * field(plane, 3, rng)
    season = np.exp(-(((days[:, None, None] % 365.25 - peaks) / 50) ** 2))
    weather = 0.1 * field((300, *plane), (2, 3, 3), rng)[days // 8]
    green = season + weather + rng.normal(0, 0.02, weather.shape)
    cover = field(green.shape, (0, side / 8, side / 8), rng)
    clouds = cover + rng.normal(0, 1.6, (len(days), 1, 1)) > 0
    yield "a growing season, half clouded", green[None], clouds, days
    radar = np.tanh(2 * green) + rng.normal(0, 0.05, green.shape)
    yield "the same, beside a whole channel", np.stack([green, radar]), clouds, days

    times = np.cumsum(rng.choice([1, 1, 2, 4], 16))
    scene = field((side, side + times[-1]), 2, rng)
    frames = np.stack([scene[:, time : time + side] for time in times])
    lost = np.zeros(frames.shape, bool)
    lost[2:-1:4] = True
    frames += rng.normal(0, 0.02, frames.shape)
    yield "a pan at uneven times, frames lost", frames[None], lost, times


def interpolated(values: np.ndarray, gaps: np.ndarray, days: np.ndarray) -> np.ndarray:
    filled = values.copy()
    for pixel in np.ndindex(values.shape[1:]):
        course, known = filled[(slice(None), *pixel)], ~gaps[(slice(None), *pixel)]
        course[:] = np.interp(days, days[known], course[known])
    return filled


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=32)
    warnings.simplefilter("ignore", tensorfill.FillWarning)
    print("| series | linear | `auto` | expected | `auto` without `coords` |")
    print("|---|---|---|---|---|")
    for name, truth, gaps, days in cases(parser.parse_args().side):
        damaged = truth.copy()
        damaged[0, gaps] = np.nan
        dated, counted = (
            tensorfill.complete(damaged, axes="CTYX", coords=coords, effort="quick")
            for coords in ({"T": days}, None)
        )
        fills = interpolated(truth[0], gaps, days), dated.data[0], counted.data[0]
        errors = [np.sqrt(np.mean((fill - truth[0])[gaps] ** 2)) for fill in fills]
        errors.insert(2, dated.report.expected_rmse)
        print(f"| {name} |", " | ".join(f"{error:.3f}" for error in errors), "|")


if __name__ == "__main__":
    main()
