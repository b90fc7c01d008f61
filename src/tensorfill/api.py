"""The public functions: check the input, then solve in memory or by tiles."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

from tensorfill.aliases import Location, UserArray
from tensorfill.errors import FillWarning, InputError, InputTypeError, unknown_name
from tensorfill.in_memory.comparison import parse_methods
from tensorfill.in_memory.completion import bare_report
from tensorfill.in_memory.request import METHODS, Request
from tensorfill.inputs.arrays import is_lazy
from tensorfill.inputs.coordinates import Coords
from tensorfill.inputs.datasets import complete_dataset, is_dataset
from tensorfill.inputs.marked import Marked, MissingValues
from tensorfill.inputs.max_gap import MaxGap, parse_max_gap
from tensorfill.inputs.planes import Planes
from tensorfill.inputs.restoring import restored, restored_parts
from tensorfill.inputs.xarrays import units_of_axes, wrapped_like
from tensorfill.results import Comparison, Parts, ProgressCallback, Report, Result
from tensorfill.solvers.method import Method
from tensorfill.tiled import routing
from tensorfill.tiled.max_gap import without_long_gaps

if TYPE_CHECKING:
    from distributed import Client
    from scipy.sparse.linalg import LinearOperator

    from tensorfill.formats import Image

# dask, zarr and the file formats are imported where they are used: they take a second to load.


def complete(
    data: UserArray,
    missing: UserArray = None,
    *,
    ignore: UserArray | str = None,
    planes: Planes | None = None,
    coords: Coords = None,
    max_gap: MaxGap = None,
    variables: str | Sequence[str] | None = None,
    method: str = "auto",
    missing_value: MissingValues = None,
    axes: str | None = None,
    seed: int = 0,
    progress: ProgressCallback | None = None,
    validate: bool = False,
    texture: bool = False,
    memory: int | str | None = None,
    tile: Sequence[int] | None = None,
    **options: object,
) -> Result:
    """Fill the missing entries of an array, and leave the observed ones as they are.

    Parameters
    ----------
    data
        An array of 2 to 6 axes and any real or complex dtype. It is never written to. A dask or
        zarr array gives a lazy dask result, and an xarray keeps its coordinates. An xarray Dataset
        gives Datasets, with every variable filled that has gaps.
    missing
        True or non-zero where an entry is missing. It may leave out axes, as one plane for a whole
        stack does. NaN, ±inf and a masked array's mask always count as missing, and so do an
        xarray's ``_FillValue`` and ``missing_value``. Voxels that `find_defects` found saturated
        are never filled below their value.
    ignore
        A mask like `missing`, over which it wins, of entries that are neither used nor filled and
        come back as they were: land in a sea map. Or "border": whatever is missing in every plane
        and connects to the edge of the image, such as the corners of a rotated scene. Or
        "outside": the border less its narrow inlets, such as the scan gaps of Landsat 7.
    planes
        Whole planes that are missing, by their numbers from 0: ``"T=17,40-43"``, or
        ``{"T": [17, range(40, 44)]}``. An axis's number serves in place of its letter.
    coords
        Where the planes lie, as numbers or dates in any order: ``{"T": dates}``, keyed as `planes`
        is. An xarray's own coordinates count without it, unless given as ``{"T": None}``.
    max_gap
        Leave long gaps as they were. ``{"T": 2}`` fills runs of up to two planes at each pixel.
        With a duration, such as "10D" or a timedelta, the measurements on either side of a run
        may lie that far apart.
    variables
        The variables of a Dataset to fill, if not all. Its masks may be variables' names too.
    method
        A name from `methods`. "auto" chooses and blends methods by hold-out.
    missing_value
        A value that marks missing entries, such as -9999, or a list of them. Zero is otherwise an
        ordinary value.
    axes
        One letter for each axis, such as "ZYX" or "TYXC". It is only a hint.
    seed
        The same seed gives the same result.
    progress
        Called often with a `Progress`. Raise `Cancelled` in it to stop.
    validate
        Estimate the error by hold-out, as "auto" always does. It about doubles the time.
    texture
        Give the fill the detail and the grain of the data, for segmenting, tracking and viewing.
        They are borrowed from measured entries, and are not what was there, so the error and
        ``uncertainty`` grow. With a method other than "auto", it turns on `validate`.
    memory
        Solve by tiles within this budget: bytes, or text such as "2GB".
    tile
        Solve by tiles of this shape, whatever the budget.
    **options
        The method's options. "auto" has two: ``effort``, which is "quick", "full" or "best", and
        ``plan``, from an earlier report.

    Returns
    -------
    Result
        ``data`` has the input's shape and dtype; integers are rounded and clipped. ``missing``
        marks the estimates. ``uncertainty`` and ``report`` say how far to trust them.

    Raises
    ------
    InputError, InputTypeError
        If the input cannot be used. They are a `ValueError` and a `TypeError`.

    Warns
    -----
    FillWarning
        For each line of ``report.warnings``.

    Examples
    --------
    >>> import numpy as np, tensorfill
    >>> truth = np.sin(np.indices((12, 20, 20)).sum(axis=0) / 8)
    >>> stack = truth.copy()
    >>> stack[5] = np.nan
    >>> result = tensorfill.complete(stack)
    >>> int(result.missing.sum()), bool(abs(result.data - truth).max() < 0.02)
    (400, True)
    """
    request = Request.parse(
        "complete", method, options, seed=seed, validate=validate, texture=texture
    )
    fill = partial(_complete_array, request=request, memory=memory, tile=tile)
    marks: dict[str, Any] = {"missing": missing, "missing_value": missing_value, "axes": axes}
    marks |= {"ignore": ignore, "planes": planes, "coords": coords, "max_gap": max_gap}
    if is_dataset(data):
        result = complete_dataset(data, variables, marks, fill, bare_report(request), progress)
    elif variables is not None:
        raise InputTypeError("variables names those of an xarray Dataset, and data is one array.")
    else:
        result = fill(data, progress=progress, **marks)
    _warned(result.report)
    return result


def _complete_array(
    data: UserArray,
    request: Request,
    memory: int | str | None,
    tile: Sequence[int] | None,
    progress: ProgressCallback | None,
    max_gap: MaxGap,
    others: Mapping[Hashable, Marked] | None = None,
    **marks: Any,
) -> Result:
    marked = Marked.of(data, **marks)
    limits = parse_max_gap(max_gap, marked, getattr(data, "dims", ()), units_of_axes(data))
    marked, request = without_long_gaps(marked, limits), replace(request, axes=marked.axes)
    if not others:
        return restored(routing.complete(marked, request, memory, tile, progress), data, marked)
    from tensorfill.tiled import guides

    return restored(guides.complete(marked, others, request, memory, tile, progress), data, marked)


def resample(
    data: UserArray | Image,
    axis: int | str,
    *,
    factor: float | str | None = None,
    at: UserArray = None,
    step: object = None,
    spacing: Sequence[float] | None = None,
    missing: UserArray = None,
    ignore: UserArray | str = None,
    planes: Planes | None = None,
    coords: Coords = None,
    max_gap: MaxGap = None,
    method: str = "auto",
    missing_value: MissingValues = None,
    axes: str | None = None,
    seed: int = 0,
    progress: ProgressCallback | None = None,
    validate: bool = False,
    texture: bool = False,
    memory: int | str | None = None,
    tile: Sequence[int] | None = None,
    **options: object,
) -> Result:
    """Add planes along an axis: make a stack isotropic, or put a series on a regular calendar.

    A measured plane that lies on the new grid is kept bit for bit, but for its gaps, which are
    filled too. Give one of `factor`, `at` and `step`.

    Parameters
    ----------
    data
        An array or an xarray Dataset as for `complete`, or an image from `open`.
    axis
        Its number, its letter, or an xarray's name for it.
    factor
        Divide each interval into so many: n planes become (n - 1) * factor + 1. "isotropic" takes
        even steps of the finest size among the other axes of space.
    at
        The places of the planes wanted: dates, or numbers in the axis's unit. Without coordinates
        or a spacing, the measured planes lie at 0, 1, 2 and so on.
    step
        Take even steps from the first plane: a number in the axis's unit, or a duration such as
        "5D".
    spacing
        A voxel's size along each axis, where the data do not state it.
    missing, ignore, planes, coords, missing_value, axes
        As for `complete`: they describe the planes of `data`.
    max_gap
        As for `complete`, with the new planes among the gaps. A duration keeps planes from being
        made up across a long pause. Those stay NaN, or in integers the missing value or 0.
    method, seed, progress, validate, texture, memory, tile, **options
        As for `complete`.

    Returns
    -------
    Result
        ``missing`` marks the new planes and the filled gaps. An xarray has the new coordinates. For
        an image, ``data`` is a lazy image with the new scale, affine and coordinates.

    Examples
    --------
    >>> import numpy as np, tensorfill
    >>> stack = np.sin(np.indices((6, 20, 20)).sum(axis=0) / 8)
    >>> result = tensorfill.resample(stack, 0, factor=3, method="smooth")
    >>> result.data.shape, bool((result.data[::3] == stack).all())
    ((16, 20, 20), True)
    """
    from tensorfill.runs import resampling
    from tensorfill.runs.joint_grid import Grid

    request = Request.parse(
        "complete", method, options, seed=seed, validate=validate, texture=texture
    )
    fill = partial(resampling.resample, spacing=spacing, request=request, memory=memory, tile=tile)
    marks: dict[str, Any] = {"missing": missing, "missing_value": missing_value, "axes": axes}
    marks |= {"ignore": ignore, "planes": planes, "coords": coords, "max_gap": max_gap}
    grid = Grid(axis, factor, at, step)
    if is_dataset(data):
        result = resampling.resample_dataset(data, grid, marks, fill, progress)
    else:
        result = fill(data, grid, progress=progress, **marks)
    _warned(result.report)
    return result


def complete_labels(
    labels: UserArray,
    missing: UserArray = None,
    *,
    image: UserArray = None,
    axis: int | None = None,
    spacing: Sequence[float] | None = None,
    every_object: bool = False,
    seed: int = 0,
    progress: ProgressCallback | None = None,
) -> Result:
    """Complete a segmentation that is drawn on some slices, or that has holes.

    What is drawn is never changed, and no id is invented.

    Parameters
    ----------
    labels
        Integers, bool or whole floats, with 2 to 6 axes: the last three are space, and any before
        them make a series. NaN is unknown. A dask or zarr array is read now, and gives a lazy
        result.
    missing
        True where the label is unknown; elsewhere 0 is background. Without it, each label is
        filled between the slices on which it is drawn, into voxels that are 0.
    image
        The image that was segmented, with any channels on one more axis at the end. Boundaries
        follow it as far as the drawn slices show that it helps.
    axis
        The axis to fill along. By default, the one on which the drawings lie.
    spacing
        A voxel's size along each axis.
    every_object
        Without `missing`: whether a slice with any label shows all the objects that are on it.
        Their ends are then rounded, and not cut flat at their first and last drawing.
    seed, progress
        As for `complete`.

    Returns
    -------
    Result
        ``uncertainty`` is the chance that each voxel's label is wrong. ``report.expected_dice`` is
        the Dice to expect over the filled voxels, ``report.expected_dice_by_label`` that of each
        label, and ``report.next_slice`` the slice most worth drawing next.

    Raises
    ------
    InputError, InputTypeError
        For fractions, a single drawn slice, or an image or a mask of another shape.

    Examples
    --------
    >>> import numpy as np, tensorfill
    >>> drawn = np.zeros((5, 16, 16), np.uint8)
    >>> drawn[0, 2:6, 2:6] = drawn[4, 10:14, 10:14] = 7
    >>> filled = tensorfill.complete_labels(drawn).data
    >>> np.argwhere(filled[2] == 7)[[0, -1]].tolist()
    [[6, 6], [9, 9]]
    """
    from tensorfill.labels import completion
    from tensorfill.labels.request import LabelRequest

    request = LabelRequest.parse(labels, missing, image, axis, spacing, seed, every_object)
    if any(map(is_lazy, (request.labels, request.missing, request.image))):
        from tensorfill.tiled.labels import complete as complete_lazy

        result = complete_lazy(request, progress)
    else:
        result = completion.complete(request, progress)
    _warned(result.report)
    return result._wrapped(partial(wrapped_like, labels))


def separate(
    data: UserArray,
    missing: UserArray = None,
    *,
    method: str = "pstnn",
    missing_value: complex | None = None,
    axes: str | None = None,
    seed: int = 0,
    progress: ProgressCallback | None = None,
    memory: int | str | None = None,
    tile: Sequence[int] | None = None,
    **options: object,
) -> Parts:
    """Split an array into a low-rank and a sparse part (robust PCA).

    This finds outliers without a mask: spikes, salt-and-pepper noise, or what moves in front of a
    still background.

    Parameters
    ----------
    data
        An array of 2 to 6 axes. A dask or zarr array gives lazy parts, and an xarray keeps its
        coordinates.
    missing
        True or non-zero where an entry is missing. NaN, ±inf and masked entries always are.
    method
        "pstnn", "tnn" or "snn": see ``methods("separate")``.
    missing_value
        A value that marks missing entries.
    axes
        One letter for each axis, such as "TYX". The tubal methods take Y and X as the image plane.
    seed
        Seeds any random choice.
    progress
        Called with a `Progress` after each iteration. Raise `Cancelled` in it to stop.
    memory, tile
        Solve by tiles: within this memory budget, or of this shape.
    **options
        The method's options. ``sparsity`` is λ, the price of an outlier.

    Returns
    -------
    Parts
        ``low_rank`` and ``sparse``, in floating point. They add up to the observed entries, and
        ``low_rank`` also fills the gaps.

    Examples
    --------
    >>> import numpy as np, tensorfill
    >>> clean = np.einsum("i,j,k->ijk", *np.random.default_rng(0).uniform(1, 2, (3, 20)))
    >>> spiked = clean.copy()
    >>> spiked[3, 4, 5] += 50
    >>> parts = tensorfill.separate(spiked)
    >>> np.argwhere(abs(parts.sparse) > 1).tolist()
    [[3, 4, 5]]
    """
    marked = Marked.of(data, missing, missing_value, axes)
    request = Request.parse("separate", method, options, axes=marked.axes, seed=seed)
    parts = routing.separate(marked, request, memory, tile, progress)
    _warned(parts.report)
    return restored_parts(parts, data, marked)


def recover(
    operator: UserArray | LinearOperator,
    measurements: UserArray,
    shape: Sequence[int],
    *,
    method: str = "logtc",
    seed: int = 0,
    progress: ProgressCallback | None = None,
    **options: object,
) -> Result:
    """Recover a low-rank tensor from linear measurements, such as undersampled k-space.

    Parameters
    ----------
    operator
        A `scipy.sparse.linalg.LinearOperator` with ``matvec`` and ``rmatvec``, or a dense or sparse
        matrix. It acts on the tensor flattened in C order.
    measurements
        What the operator gave, one number for each of its rows.
    shape
        The tensor's shape, of 2 to 6 axes.
    method
        "logtc" or "fplrtc": see ``methods("recover")``.
    seed
        Seeds the estimate of the operator's norm.
    progress
        Called with a `Progress` after each iteration. Raise `Cancelled` in it to stop.
    **options
        The method's options.

    Returns
    -------
    Result
        ``data`` is complex if the operator or the measurements are. ``missing`` is all True, as
        every entry is an estimate.

    Examples
    --------
    >>> import numpy as np, tensorfill
    >>> random = np.random.default_rng(0)
    >>> truth = np.einsum("i,j,k->ijk", *random.standard_normal((3, 8)))
    >>> operator = random.standard_normal((200, truth.size))
    >>> result = tensorfill.recover(operator, operator @ truth.ravel(), truth.shape)
    >>> bool(np.allclose(result.data, truth, atol=0.01))
    True
    """
    from tensorfill.in_memory import recovery

    request = Request.parse("recover", method, options, seed=seed)
    result = recovery.recover(operator, measurements, shape, request, progress)
    _warned(result.report)
    return result


def compare(
    data: UserArray,
    missing: UserArray = None,
    methods: Sequence[str] | Mapping[str, Mapping[str, object]] | None = None,
    *,
    ignore: UserArray | str = None,
    missing_value: complex | None = None,
    axes: str | None = None,
    seed: int = 0,
    progress: ProgressCallback | None = None,
) -> Comparison:
    """Rank methods by their error on observed entries hidden in the shape of the real gaps.

    A large or lazy array is not solved whole: the methods run on a few windows around its gaps.

    Parameters
    ----------
    data, missing, ignore, missing_value, axes, seed, progress
        As for `complete`. With nothing missing, scattered entries are hidden.
    methods
        Names, or a mapping from names to their options. A list of options holds one method at
        several settings, as in ``{"tucker": [{"rank": 5}, {"rank": 10}]}``. By default, those of
        `auto`, `smooth`, `patch`, `flow`, `inpaint`, `eof`, `tctv`, `halrtc`, `logtc`, `tnn` and
        `pstnn` that take the data.

    Returns
    -------
    Comparison
        One row for each method, best first, with ``method``, ``options``, ``rmse`` and
        ``seconds``. Print it for a table.

    Examples
    --------
    >>> import numpy as np, tensorfill
    >>> stack = np.sin(np.indices((12, 20, 20)).sum(axis=0) / 8)
    >>> stack[5] = np.nan
    >>> [row.method for row in tensorfill.compare(stack, methods=["halrtc", "smooth"])]
    ['smooth', 'halrtc']
    """
    marked = Marked.of(data, missing, missing_value, axes, ignore)
    return routing.compare(marked, parse_methods(methods, marked.axes, seed), progress)


def find_defects(
    data: UserArray,
    kinds: str | Sequence[str] | None = None,
    *,
    ignore: UserArray | str = None,
    sensitivity: float = 1.0,
    axes: str | None = None,
    missing_value: complex | None = None,
    labels: bool = False,
    progress: ProgressCallback | None = None,
) -> UserArray:
    """Find broken voxels, to pass to `complete` as ``missing``.

    Parameters
    ----------
    data
        A NumPy, masked, xarray, dask or zarr array of 2 to 6 axes.
    kinds
        What to look for; by default, all of these. ``"dead"`` and ``"hot"``: pixels that are too
        dark or too bright in every plane. ``"spikes"``: single voxels, such as cosmic rays.
        ``"stripes"``: bad rows or columns, and folds. ``"slices"``: blank, repeated or corrupted
        planes. ``"saturated"``: voxels clipped at the top of the range.
    ignore
        A mask, or "border", of voxels that are neither used nor flagged: as for `complete`.
    sensitivity
        Divides the thresholds: 2 finds defects half as strong, and more that are not defects.
    axes
        A hint such as "ZYX". Without Y and X in it, the image plane is found from the data.
    missing_value
        A value that marks missing entries. Those, like NaN, are ignored and never flagged.
    labels
        Return uint8 labels in place of a mask: 1 to 6, in the order of the kinds above.
    progress
        Called with a `Progress` as the search goes on. Not called for lazy data.

    Returns
    -------
    mask
        True at the defects, in the data's shape. A dask array for dask or zarr data.

    Examples
    --------
    >>> import numpy as np, tensorfill
    >>> stack = np.random.default_rng(0).normal(100, 2, (8, 32, 32))
    >>> stack[3, 10, 20] += 50
    >>> np.argwhere(tensorfill.find_defects(stack, "spikes")).tolist()
    [[3, 10, 20]]
    """
    from tensorfill.defects import Search

    marked = Marked.of(data, None, missing_value, axes, ignore)
    search = Search.parse(kinds, sensitivity, marked.axes, len(marked.shape), None, labels)
    return wrapped_like(data, routing.find_defects(marked, search, progress), derived=True)


def open(path: Location, *, key: str | None = None, memory: int | str | None = None) -> Image:
    """Open an image file, lazily where its format allows.

    Parameters
    ----------
    path : str or path-like
        A zarr or OME-Zarr store (or its URL), a TIFF, NIfTI, ENVI, NumPy, MATLAB, HDF5, PNG, JPEG,
        GIF or video file, or a folder of numbered slices.
    key : str, optional
        The variable, dataset or series to open, in a file that holds several.
    memory : int or str, optional
        A budget in bytes, or such as "2GB". A file that can only be loaded whole is refused if it
        would not fit. The default is the machine's memory.

    Returns
    -------
    Image
        With ``data`` (a dask array) and, each None unless the file states it: ``axes`` (such as
        "ZYX"); ``scale``, ``translation`` and ``units``, one for each axis; ``channel_names``;
        ``missing_value``; and ``missing``, a mask of bad voxels that broadcasts to the data. An
        OME-Zarr's pyramid is in ``levels``, and its label images are in ``labels``. A result of
        tensorfill has its ``report``, as a dictionary, and the mask of its ``estimates``.

    Raises
    ------
    InputError
        If the file is absent, damaged or of an unknown format, or is a store that a run has not
        finished. Damage within lazy data raises the same error when they are read.

    Examples
    --------
    >>> import tempfile
    >>> import numpy as np
    >>> import tensorfill
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     np.save(f"{folder}/stack.npy", np.arange(24).reshape(2, 3, 4))
    ...     image = tensorfill.open(f"{folder}/stack.npy")
    ...     print(image.data.shape, image.data[1, 2].compute())
    (2, 3, 4) [20 21 22 23]
    """
    from tensorfill.formats import open_image

    image = open_image(path, key=key, memory=memory)
    for line in image.warnings:
        warnings.warn(line, FillWarning, stacklevel=2)
    return image


def complete_file(
    source: Location | Image | UserArray,
    target: Location,
    *,
    mask: Location | Image | UserArray = None,
    ignore: Location | Image | UserArray = None,
    planes: Planes | None = None,
    coords: Coords = None,
    max_gap: MaxGap = None,
    missing_value: MissingValues = None,
    detect: str | Sequence[str] | None = None,
    sensitivity: float = 1.0,
    method: str = "auto",
    axes: str | None = None,
    seed: int = 0,
    validate: bool = False,
    texture: bool = False,
    key: str | None = None,
    variables: str | Sequence[str] | None = None,
    memory: int | str | None = None,
    tile: Sequence[int] | None = None,
    workers: int | None = None,
    scheduler: str | Client | None = None,
    overwrite: bool = False,
    save_mask: Location | None = None,
    save_uncertainty: Location | None = None,
    progress: ProgressCallback | None = None,
    **options: object,
) -> Report:
    """Fill a file's gaps and write the result to another, within a memory budget.

    A file that fits the budget is solved whole, as `complete` would, and a larger one by tiles.
    After an interruption, the same call goes on from where it stopped.

    Parameters
    ----------
    source
        A path or URL that `open` reads, an image that it returned, or an array.
    target
        A path, whose suffix chooses the format: ".zarr", ".ome.zarr", ".tif", ".nii" and others.
        A zarr target may be a URL.
    mask
        An array, a file, or the name of a label image or variable in the source's file: non-zero
        where data are missing. After a file or a name, "=3,8" picks the voxels of those values. In
        a list of files or names, each counts. NaN, ±inf and what the file itself marks as missing
        always are.
    ignore
        Voxels that are neither used nor filled: "border" or "outside" as for `complete`, or
        anything that `mask` takes. So "sea=0" leaves alone where the file's variable "sea" is 0.
    planes
        Whole planes that are missing, such as "T=17,40-43": as for `complete`.
    coords, max_gap
        As for `complete`. The file's own coordinates count without being asked.
    missing_value
        A value that marks missing entries, or a list of them.
    detect, sensitivity
        Kinds of defect to find and fill as well, or "all", as for `find_defects`.
    method, axes, seed, validate, texture, **options
        As for `complete`. `axes` defaults to the file's own.
    key
        The variable, dataset or series to fill, in a file that holds several.
    variables
        In place of `key`, the variables to fill in a NetCDF file or a zarr group. The whole
        dataset is written, as ".nc" or ".zarr", with a flag and an uncertainty for each.
    memory
        The budget for all of the run's processes together, in bytes or such as "2GB".
    tile
        The shape of a tile, in place of the one chosen from `memory`.
    workers
        Start so many worker processes on this machine. The default is threads, or the current
        `distributed.Client` if there is one.
    scheduler
        The address of a dask scheduler, or a `distributed.Client`.
    overwrite
        Replace a file or a zarr store that is there. No other folder is ever removed.
    save_mask
        A file in which to save which entries are estimates.
    save_uncertainty
        A file in which to save the error to expect at each entry. OME-Zarr holds it in any case.
    progress
        Called with a `Progress` a few times a second. Raise `Cancelled` in it to stop.

    Returns
    -------
    Report
        What was done, and how far to trust it. The target keeps it too, with its estimates.

    Raises
    ------
    InputError
        For bad input, a budget that is too small, a target that exists or that another run is
        writing, an unfinished target begun with another input or option, and a failure to read
        or write.

    Examples
    --------
    >>> import tempfile, numpy as np, tensorfill
    >>> stack = np.linspace(0, 1, 5)[:, None, None] * np.ones((5, 8, 8))
    >>> stack[2] = np.nan
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     np.save(f"{folder}/in.npy", stack)
    ...     report = tensorfill.complete_file(
    ...         f"{folder}/in.npy", f"{folder}/out.zarr", method="smooth"
    ...     )
    >>> report.filled
    64
    """
    from tensorfill.runs import aside, datasets, files, opening
    from tensorfill.tiled.budget import parse_memory

    request = Request.parse(
        "complete", method, options, seed=seed, validate=validate, texture=texture
    )
    open_input = partial(
        opening.open_input,
        mask=mask,
        ignore=ignore,
        missing_value=missing_value,
        planes=planes,
        coords=coords,
        max_gap=max_gap,
        axes=axes,
        key=key,
        memory=parse_memory(memory),
    )
    outputs = files.Outputs(target, save_mask, save_uncertainty, overwrite)
    resources = files.Resources(memory, tile, workers, scheduler)
    settings = aside.Settings(request, resources, detect, sensitivity)
    if variables is None:
        return _warned(settings.run(open_input(source), outputs, progress))
    if key is not None:
        raise InputError("Give key (--key) for one array, or variables (--variable), not both.")
    return _warned(
        datasets.complete_dataset(source, variables, open_input, outputs, settings, progress)
    )


def methods(task: str = "complete") -> Mapping[str, Method]:
    """Return the registry: the methods of `complete`, `separate` or `recover`, by name.

    Each method has a ``name``, a ``summary``, a ``reference``, and ``options``, a dataclass whose
    fields hold the defaults and, in ``metadata["help"]``, what each option does.
    """
    if task not in METHODS:
        raise unknown_name("task", task, METHODS)
    return MappingProxyType(METHODS[task])


def _warned(report: Report) -> Report:
    for line in report.warnings:
        warnings.warn(line, FillWarning, stacklevel=3)
    return report
