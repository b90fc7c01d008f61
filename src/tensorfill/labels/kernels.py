"""Compiled loops over fields: a slice has three axes, and a stack of slices has four."""

from __future__ import annotations

import math

import numpy as np

from tensorfill.compiled import helper, loop, reads, writes

FAR = 30.0  # the sdf given where no boundary is in sight
_UNREACHED = 1e12
_SLICE = reads(np.float32, 3)


@helper
def _spread(line: np.ndarray, step: float, work: np.ndarray) -> None:
    """Lower squared distances along a line, by the lower envelope of their parabolas.

    Felzenszwalb and Huttenlocher: Distance Transforms of Sampled Functions, 2012.
    """
    apex, height, begins = work[0], work[1], work[2]
    count = 0
    for i in range(len(line)):
        if line[i] >= _UNREACHED:
            continue
        x, meeting = i * step, -_UNREACHED
        while count:
            p = apex[count - 1]
            meeting = (line[i] + x * x - height[count - 1] - p * p) / (2 * (x - p))
            if meeting > begins[count - 1]:
                break
            count, meeting = count - 1, -_UNREACHED
        apex[count], height[count], begins[count] = x, line[i], meeting
        count += 1
    k = 0
    for i in range(len(line) if count else 0):
        while k + 1 < count and begins[k + 1] < i * step:
            k += 1
        line[i] = height[k] + (i * step - apex[k]) ** 2


@helper
def _squared_distance(mask: np.ndarray, to: bool, steps: np.ndarray) -> np.ndarray:
    planes, height, width = mask.shape
    out = np.empty(mask.shape, np.float32)
    work = np.empty((3, max(planes, height)))
    for z in range(planes):
        for y in range(height):
            last = -1e7
            for x in range(width):
                last = x if mask[z, y, x] == to else last
                out[z, y, x] = x - last
            last = 1e7
            for x in range(width - 1, -1, -1):
                last = x if mask[z, y, x] == to else last
                out[z, y, x] = (min(out[z, y, x], last - x) * steps[2]) ** 2
        for x in range(width):
            _spread(out[z, :, x], steps[1], work)
    for y in range(height if planes > 1 else 0):
        for x in range(width):
            _spread(out[:, y, x], steps[0], work)
    return out


@loop(reads(np.bool_, 3), reads(np.bool_, 3), reads(np.float64, 1), writes(np.float32, 3))
def signed_distance(
    inside: np.ndarray, outside: np.ndarray, steps: np.ndarray, out: np.ndarray
) -> None:
    """Write the distance to the boundary between two masks: positive where `inside`."""
    to_outside = _squared_distance(outside, True, steps)
    to_inside = _squared_distance(inside, True, steps)
    for z in range(out.shape[0]):
        for y in range(out.shape[1]):
            for x in range(out.shape[2]):
                squared = to_outside[z, y, x] if inside[z, y, x] else to_inside[z, y, x]
                sdf = FAR if squared >= _UNREACHED else math.sqrt(squared) - 0.5
                out[z, y, x] = sdf if inside[z, y, x] else -sdf


@helper
def _between(position: float, size: int) -> tuple[int, int, float, float]:
    """Return the two samples around a position, the second's weight, and how far it lies out."""
    held = min(max(position, 0.0), size - 1.0)
    low = int(held)
    return low, min(low + 1, size - 1), held - low, position - held


@helper
def _value_at(field: np.ndarray, z: float, y: float, x: float, falls: bool) -> float:
    z0, z1, wz, oz = _between(z, field.shape[0])
    y0, y1, wy, oy = _between(y, field.shape[1])
    x0, x1, wx, ox = _between(x, field.shape[2])
    value = (1 - wy) * ((1 - wx) * field[z0, y0, x0] + wx * field[z0, y0, x1])
    value += wy * ((1 - wx) * field[z0, y1, x0] + wx * field[z0, y1, x1])
    if wz > 0:
        above = (1 - wy) * ((1 - wx) * field[z1, y0, x0] + wx * field[z1, y0, x1])
        above += wy * ((1 - wx) * field[z1, y1, x0] + wx * field[z1, y1, x1])
        value += wz * (above - value)
    if falls and value < 0 and (oz != 0 or oy != 0 or ox != 0):
        value -= math.sqrt(oz * oz + oy * oy + ox * ox)
    return value


@loop(reads(np.float32, 3), reads(np.float32, 2), bool, writes(np.float32, 1), fastmath=True)
def sample(field: np.ndarray, points: np.ndarray, falls: bool, out: np.ndarray) -> None:
    """Interpolate a field at points. Beyond its edge, an sdf `falls`, and an image stays level."""
    for i in range(len(points)):
        out[i] = _value_at(field, points[i, 0], points[i, 1], points[i, 2], falls)


@loop(reads(np.float32, 3), reads(np.float64, 2), writes(np.float32, 4), fastmath=True)
def shifted(field: np.ndarray, corners: np.ndarray, out: np.ndarray) -> None:
    """Fill each slice of `out` with the window of an sdf that starts at its corner."""
    width = out.shape[3]
    for n in range(len(out)):
        left = math.floor(corners[n, 2])
        wx = np.float32(corners[n, 2] - left)
        first = min(max(-left, 0), width)
        last = max(min(field.shape[2] - 1 - left, width), first)
        for k in range(out.shape[1]):
            z = corners[n, 0] + k
            z0, _, wz, oz = _between(z, field.shape[0])
            for j in range(out.shape[2]):
                y, row = corners[n, 1] + j, out[n, k, j]
                y0, y1, share, oy = _between(y, field.shape[1])
                # Most of a row lies within one plane of the field, and needs no checks.
                end = last if wz == 0 and oz == 0 and oy == 0 else first
                upper, lower = field[z0, y0, first + left :], field[z0, y1, first + left :]
                wy, middle = np.float32(share), row[first:end]
                for i in range(end - first):
                    near = upper[i] + wx * (upper[i + 1] - upper[i])
                    middle[i] = near + wy * (lower[i] + wx * (lower[i + 1] - lower[i]) - near)
                for i in range(first):
                    row[i] = _value_at(field, z, y, corners[n, 2] + i, True)
                for i in range(end, width):
                    row[i] = _value_at(field, z, y, corners[n, 2] + i, True)


@helper
def _blur_middle_axis(values: np.ndarray, sigma: float) -> None:
    size, inner = values.shape[1], values.shape[2]
    if sigma < 0.25 or size == 1:
        return
    reach = int(2.5 * sigma + 0.5)
    weights = np.empty(2 * reach + 1, np.float32)
    total = 0.0
    for k in range(len(weights)):
        weights[k] = math.exp(-0.5 * ((k - reach) / sigma) ** 2)
        total += weights[k]
    padded = np.empty((size + 2 * reach) * inner, np.float32)
    for outer in range(len(values)):
        flat = values[outer].reshape(-1)
        for i in range(len(flat)):
            padded[reach * inner + i] = flat[i]
        for k in range(reach):
            for i in range(inner):
                padded[k * inner + i] = flat[i]
                padded[(reach + size + k) * inner + i] = flat[(size - 1) * inner + i]
        flat[:] = 0
        for k in range(len(weights)):
            weight, source = np.float32(weights[k] / total), padded[k * inner :]
            for i in range(len(flat)):
                flat[i] += weight * source[i]


@loop(writes(np.float32, 4), reads(np.float64, 2), fastmath=True)
def blur(fields: np.ndarray, sigmas: np.ndarray) -> None:
    """Blur each slice in place, by a Gaussian with its own three widths."""
    _, planes, height, width = fields.shape
    for n in range(len(fields)):
        _blur_middle_axis(fields[n].reshape(1, planes, height * width), sigmas[n, 0])
        _blur_middle_axis(fields[n], sigmas[n, 1])
        _blur_middle_axis(fields[n].reshape(planes * height, width, 1), sigmas[n, 2])


@loop(_SLICE, _SLICE, reads(np.float64, 1), float, fastmath=True)
def misfit(own: np.ndarray, other: np.ndarray, offset: np.ndarray, rim: float) -> float:
    """Return the mean difference of two sdfs, on the first's rim and at an offset beyond."""
    total, count = 0.0, 0
    for z in range(own.shape[0]):
        for y in range(own.shape[1]):
            for x in range(own.shape[2]):
                if 0 < own[z, y, x] <= rim:
                    there = _value_at(other, z + offset[0], y + offset[1], x + offset[2], True)
                    total += abs(there - own[z, y, x])
                    count += 1
    return total / max(count, 1)


@loop(writes(np.float32, 2), reads(np.float64, 1), reads(np.float64, 1), float, fastmath="keep_nan")
def resize(fields: np.ndarray, areas: np.ndarray, beyond: np.ndarray, trust: float) -> None:
    """Shift each row a share of the way to where just so many of its values are positive.

    A row that is to have none ends up with its peak `beyond` below 0.
    """
    for n in range(len(fields)):
        field, area = fields[n], int(areas[n] + 0.5)
        if area >= len(field):
            continue
        low, high = field[0], field[0]
        for value in field:
            low, high = min(low, value), max(high, value)
        level = high + beyond[n]
        if area > 0:  # Bisect for the two values that the level lies between.
            for _ in range(12):
                middle, count = (low + high) / np.float32(2), 0
                for value in field:
                    count += value > middle
                low, high = (middle, high) if count >= area else (low, middle)
            above, below = np.float32(np.inf), np.float32(-np.inf)
            for value in field:
                above = min(above, value) if value > low else above
                below = max(below, value) if value <= low else below
            level = (above + below) / 2 if above < np.inf else low
        for i in range(len(field)):
            field[i] -= np.float32(trust * level)


@loop(reads(np.int32, 2), reads(np.int32, 1), reads(np.int64, 1), int, int)
def rasterise(
    first: np.ndarray, length: np.ndarray, plane: np.ndarray, axis: int, index: int
) -> tuple[np.ndarray, np.ndarray]:
    """Draw the runs that cross a slice, whose axes are `plane`. Returns a corner and a mask."""
    crossing, skipped = axis == first.shape[1] - 1, 3 - len(plane)
    runs, count = np.zeros((len(first), 4), np.int64), 0
    start, stop = np.full(3, 1 << 40), np.zeros(3, np.int64)
    for n in range(len(first)):
        if first[n, axis] <= index < first[n, axis] + (length[n] if crossing else 1):
            for k in range(len(plane)):
                runs[count, skipped + k] = first[n, plane[k]]
            runs[count, 3] = 1 if crossing else length[n]
            for k in range(3):
                start[k] = min(start[k], runs[count, k])
                stop[k] = max(stop[k], runs[count, k] + (runs[count, 3] if k == 2 else 1))
            count += 1
    sides = np.maximum(stop - start, 0)
    mask = np.zeros((sides[0], sides[1], sides[2]), np.bool_)
    for n in range(count):
        x = runs[n, 2] - start[2]
        mask[runs[n, 0] - start[0], runs[n, 1] - start[1], x : x + runs[n, 3]] = True
    return start, mask
