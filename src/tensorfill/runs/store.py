"""Write a job's result to a zarr store block by block, and find out what is written already."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from tensorfill.aliases import Region, Shape
from tensorfill.formats import ZarrLayout
from tensorfill.formats.lazy import Stored
from tensorfill.inputs.units import off_markers
from tensorfill.regions import Index, inside, multiple_near, shape_of, split, whole
from tensorfill.results import Report
from tensorfill.runs.scratch import Scratch
from tensorfill.tiled import pipeline
from tensorfill.tiled.blending import Solved, unpacked
from tensorfill.tiled.jobs import UNCERTAINTY, VALUES, Filling
from tensorfill.tiled.pools import heartbeat
from tensorfill.tiled.reports import of_block

# Memory for writing a block, for each of its entries: copies of the values, and masks.
_COPIES, _MASKS = 4, 3
_UNCERTAINTY_BYTES = 4 * 3  # for each entry, in a store that holds it


def largest_block(share: int, dtype: np.dtype) -> int:
    """Return the bytes of the largest chunk or shard that a task can write within its share."""
    return share * dtype.itemsize // (_COPIES * dtype.itemsize + _MASKS)


def writing_bytes(layout: ZarrLayout) -> int:
    each = _COPIES * layout.dtype.itemsize + _MASKS + _UNCERTAINTY_BYTES * layout.uncertainty
    return int(np.prod(layout.block)) * each


def build_pyramid(runner: pipeline.Runner, layout: ZarrLayout) -> None:
    for level in layout.pyramid_steps():
        runner.map(_run_step, None, level)


def _run_step(shared: None, step: Callable[[], None]) -> None:
    step()


def fill_store(runner: pipeline.Runner, sink: InStore, scanned: pipeline.Scan) -> Report:
    """Solve and write whatever the store still lacks, and return the report of the whole."""
    job = sink.job
    regions = split(whole(job.tiling.shape), sink.step)
    blocks = [(region, pipeline.tiles_needed(job, scanned, region)) for region in regions]
    runner.stage("checking finished tiles", 0.005)
    solved, reports = _progress_so_far(runner, sink, blocks)
    runner.stage("filling", 0.98)
    reports |= pipeline.solve_and_deliver(runner, sink, blocks, solved, set(reports))
    return job.report((reports[number] for number in sorted(reports)), scanned.gaps)


def _progress_so_far(
    runner: pipeline.Runner, sink: InStore, blocks: Sequence[tuple[Region, list[Index]]]
) -> tuple[set[Index], dict[int, Report]]:
    """Trust nothing unread: after a power cut, a file may be there without its content."""
    names = sink.scratch.names()
    marked = [(n, block) for n, (block, _) in enumerate(blocks) if _block_name(block) in names]
    checked = zip(
        marked, runner.map(InStore.check_block, sink, (b for _, b in marked)), strict=True
    )
    reports = {number: report for (number, _), report in checked if report is not None}
    saved = sorted({i for _, tiles in blocks for i in tiles if _tile_name(i) in names})
    sound = runner.map(InStore.has_tile, sink, saved)
    return {index for index, is_sound in zip(saved, sound, strict=True) if is_sound}, reports


def _tile_name(index: Index) -> str:
    return "tile-" + "-".join(map(str, index))


def _block_name(block: Region) -> str:
    return "block-" + "-".join(str(span.start) for span in block)


@dataclass(frozen=True)
class InStore:
    """Each step may be repeated, as it is when a worker dies, and leaves the same bytes.

    A written block leaves a file in the scratch folder, with its checksum, its report and the
    uncertainty at its gaps. `markers` are the values by which the target says that one is missing.
    """

    job: Filling
    layout: ZarrLayout
    scratch: Scratch
    markers: tuple[complex, ...] = ()

    @cached_property
    def step(self) -> Shape:
        """The shape of the blocks that are delivered: whole chunks, together about a tile."""
        return multiple_near(self.layout.block, self.job.tiling.tile, self.job.tiling.shape)

    def solve(self, index: Index) -> None:
        solved = self.job.solve_if_needed(index, heartbeat)
        self.scratch.save(_tile_name(index), solved.report.to_dict(), [solved.gaps, *solved.parts])

    def deliver(self, number: int, block: Region, tiles: list[Index]) -> Report:
        job, reports = self.job, {}

        @lru_cache(2 ** len(block))
        def load(index: Index) -> Solved:
            report, (gaps, *parts) = self.scratch.require(_tile_name(index))
            reports[index] = Report.from_dict(report)
            return Solved(gaps, tuple(parts), reports[index])

        read = job.source.read(block)
        values = off_markers(job.assemble(VALUES, block, read, load), read.gaps, self.markers)
        uncertainty = job.assemble(UNCERTAINTY, block, read, load) if job.has_uncertainty else None
        self.layout.write(block, values, read.gaps, uncertainty)
        errors = None if uncertainty is None else uncertainty[read.gaps]
        # A lone tile's report is that of the same array solved in memory, to the last digit.
        report = of_block(reports.values(), errors if job.tiling.count > 1 else None)
        facts = {
            "checksum": self._checksum(values, read.gaps, uncertainty),
            "report": report.to_dict(),
        }
        arrays = [] if errors is None or not errors.size else [np.packbits(read.gaps), errors]
        self.scratch.save(_block_name(block), facts, arrays)
        return report

    def drop(self, index: Index) -> None:
        self.scratch.remove(_tile_name(index))

    def has_tile(self, index: Index) -> bool:
        return self.scratch.load(_tile_name(index)) is not None

    def check_block(self, block: Region) -> Report | None:
        """Return a block's report if the store holds what was written."""
        if (saved := self.scratch.load(_block_name(block))) is None:
            return None
        try:
            checksum = self._checksum(*self.layout.read(block))
        except Exception:  # Each codec has errors of its own for a damaged chunk.
            return None
        return Report.from_dict(saved[0]["report"]) if checksum == saved[0]["checksum"] else None

    def has_uncertainty(self) -> bool:
        """Tell whether the scratch folder still holds every block's."""
        blocks = split(whole(self.job.tiling.shape), self.step)
        return self.scratch.names() >= set(map(_block_name, blocks))

    def uncertainty(self) -> Stored:
        """Return the uncertainty of a store that is filled, read from the scratch folder."""
        shape, dtype = self.job.tiling.shape, np.dtype(np.float32)
        return Stored(self._read_uncertainty, shape, dtype, "the uncertainty", self.step)

    def _read_uncertainty(self, region: Region) -> np.ndarray:
        result = np.zeros(shape_of(region), np.float32)
        for piece in split(region, self.step):
            spans = zip(piece, self.step, self.job.tiling.shape, strict=True)
            block = tuple(
                slice(span.start // n * n, min(span.start // n * n + n, size))
                for span, n, size in spans
            )
            if arrays := self.scratch.require(_block_name(block))[1]:
                errors = np.zeros(shape_of(block), np.float32)
                errors[unpacked(arrays[0], block)] = arrays[1]
                result[inside(piece, region)] = errors[inside(piece, block)]
        return result

    def _checksum(
        self, values: np.ndarray, filled: np.ndarray | None, uncertainty: np.ndarray | None
    ) -> int:
        """Sum up what the store holds of a block."""
        layout = self.layout
        checksum = zlib.crc32(np.ascontiguousarray(values, layout.dtype).view(np.uint8).data)
        if layout.label and filled is not None:
            checksum = zlib.crc32(np.packbits(filled).data, checksum)
        if layout.uncertainty and uncertainty is not None:
            checksum = zlib.crc32(np.ascontiguousarray(uncertainty).data, checksum)
        return checksum
