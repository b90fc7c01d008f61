"""The methods by what they are for, in plain words."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from tensorfill.solvers.method import Method


@dataclass(frozen=True)
class Group:
    title: str
    purpose: str


_AUTOMATIC = Group("If in doubt", "For any damage.")
_SURROUNDINGS = Group(
    "For blemishes and lost planes", "For blemishes, dead lines and lost slices or frames."
)
_REPEATS = Group(
    "For scattered gaps (low rank)",
    "For many small gaps in data whose planes repeat a few patterns. It cannot fill a lost plane.",
)
_SEPARATING = Group("For a steady background", "For what stands out from a steady background.")

# Where the registry's own summary is mathematics. Any other method is described by its summary.
_PLAIN = {
    "auto": "Tests several methods on your own image, and mixes those that do best.",
    "smooth": "Continues the surroundings smoothly into the gap.",
    "patch": "Learns what small pieces of your image look like, and fills with such pieces.",
    "flow": "Follows what moves, and carries it in from the planes before and after.",
    "inpaint": "Fills each plane from itself, for planes that are not alike.",
    "eof": "Learns how dates or bands vary together, as for clouds over a sea.",
    "tctv": "Looks for a fill that is smooth and also repeats the image's patterns.",
    "halrtc": "Repeats the patterns that it finds along every axis: the usual first choice.",
    "silrtc": "A simple, slower way to nearly the result of halrtc.",
    "falrtc": "An accelerated way to nearly the result of halrtc.",
    "fplrtc": "A fixed-point way to nearly the result of halrtc.",
    "admtr": "Like halrtc, but allows for noise in the measured voxels.",
    "hybrid": "Like halrtc, but needs no weights for the axes.",
    "envelope": "Like halrtc, with a tighter measure of how simple the data are.",
    "logtc": "Like halrtc, but keeps strong patterns at full strength.",
    "tucker": "Fits a number of patterns along each axis, which you set.",
    "parafac": "Fits a sum of simple components, as many as you set.",
    "svd": "Keeps the strongest patterns along each axis, and averages the results.",
    "matrix": "Repeats the patterns that it finds along one axis.",
    "slicewise": "Repeats the patterns of each plane's own rows and columns.",
    "square": "Folds the data into one nearly square table, and repeats its patterns.",
    "tnn": "Repeats patterns that change regularly from plane to plane.",
    "pstnn": "Like tnn, but keeps the strongest patterns at full strength.",
    "logtnn": "Like tnn, but shrinks strong patterns less than weak ones.",
}


def group_of(method: Method, task: str) -> Group:
    """Place a method by the registry's facts, so that a new one needs no entry here."""
    if task == "separate":
        return _SEPARATING
    if method.name == "auto":
        return _AUTOMATIC
    return _SURROUNDINGS if method.uses_neighbours or method.local else _REPEATS


def grouped(methods: Iterable[Method], task: str) -> dict[Group, list[Method]]:
    groups: dict[Group, list[Method]] = {}
    for method in methods:
        groups.setdefault(group_of(method, task), []).append(method)
    return groups


def plain_sentence(method: Method, task: str) -> str:
    return _PLAIN.get(method.name, method.summary) if task == "complete" else method.summary
