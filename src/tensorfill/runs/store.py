"""Write a job's result to a zarr store block by block, and find out what is written already."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from tensorfill.formats import ZarrLayout
from tensorfill.formats.zarr.layout import LABEL
from tensorfill.formats.zarr.stores import open_node
from tensorfill.results import Report
from tensorfill.runs.scratch import Scratch
from tensorfill.tiled import pipeline
from tensorfill.tiled.jobs import Job, Solved, merge_reports
from tensorfill.tiled.pools import heartbeat
from tensorfill.tiled.regions import Index, Region, multiple_near, split, whole

# Memory for writing a block, for each of its entries: copies of the values, and masks.
_COPIES, _MASKS = 4, 3


def largest_block(share: int, dtype: np.dtype) -> int:
    """Return the bytes of the largest chunk or shard that a task can write within its share."""
    return share * dtype.itemsize // (_COPIES * dtype.itemsize + _MASKS)


def writing_bytes(layout: ZarrLayout) -> int:
    return int(np.prod(layout.block)) * (_COPIES * layout.dtype.itemsize + _MASKS)


def fill_store(
    runner: pipeline.Runner, job: Job, scanned: pipeline.Scan, layout: ZarrLayout, scratch: Scratch
) -> Report:
    """Solve and write whatever the store still lacks, and return the report of the whole."""
    shape, sink = job.tiling.shape, _InStore(job, layout, scratch)
    regions = list(split(whole(shape), multiple_near(layout.block, job.tiling.tile, shape)))
    blocks = [(region, pipeline.tiles_needed(job, scanned, region)) for region in regions]
    runner.stage("checking finished tiles", 0.005)
    solved, reports = _progress_so_far(runner, sink, blocks)
    runner.stage("filling", 0.98)
    reports |= pipeline.solve_and_deliver(runner, sink, blocks, solved, set(reports))
    return job.report((reports[number] for number in sorted(reports)), scanned.gaps)


def build_pyramid(runner: pipeline.Runner, layout: ZarrLayout) -> None:
    for level in layout.pyramid_steps():
        runner.map(_run_step, None, level)


def _run_step(shared: None, step: Callable[[], None]) -> None:
    step()


def _progress_so_far(
    runner: pipeline.Runner, sink: _InStore, blocks: Sequence[tuple[Region, list[Index]]]
) -> tuple[set[Index], dict[int, Report]]:
    """Trust nothing unread: after a power cut, a file may be there without its content."""
    names = sink.scratch.names()
    marked = [(n, block) for n, (block, _) in enumerate(blocks) if _block_name(n) in names]
    checked = zip(marked, runner.map(_InStore.check_block, sink, marked), strict=True)
    reports = {number: report for (number, _), report in checked if report is not None}
    saved = sorted({i for _, tiles in blocks for i in tiles if _tile_name(i) in names})
    sound = runner.map(_InStore.has_tile, sink, saved)
    return {index for index, is_sound in zip(saved, sound, strict=True) if is_sound}, reports


def _tile_name(index: Index) -> str:
    return "tile-" + "-".join(map(str, index))


def _block_name(number: int) -> str:
    return f"block-{number}"


@dataclass(frozen=True)
class _InStore:
    """Each step may be repeated, as it is when a worker dies, and leaves the same bytes."""

    job: Job
    layout: ZarrLayout
    scratch: Scratch

    def solve(self, index: Index) -> None:
        solved = self.job.solve(index, heartbeat)
        self.scratch.save(_tile_name(index), solved.report.to_dict(), [solved.gaps, solved.values])

    def deliver(self, number: int, block: Region, tiles: list[Index]) -> Report:
        reports = [Report("")]

        @lru_cache(2 ** len(block))
        def load(index: Index) -> Solved:
            report, (gaps, values) = self.scratch.require(_tile_name(index))
            reports.append(Report.from_dict(report))
            return Solved(gaps, values, reports[-1])

        values, missing = self.job.assemble(block, load)
        self.layout.write(block, values, missing)
        report = merge_reports(reports)
        facts = {"checksum": self._checksum(values, missing), "report": report.to_dict()}
        self.scratch.save(_block_name(number), facts)
        return report

    def drop(self, index: Index) -> None:
        self.scratch.remove(_tile_name(index))

    def has_tile(self, index: Index) -> bool:
        return self.scratch.load(_tile_name(index)) is not None

    def check_block(self, marked: tuple[int, Region]) -> Report | None:
        """Return a block's report if the store holds what was written."""
        if (saved := self.scratch.load(_block_name(marked[0]))) is None:
            return None
        try:
            checksum = self._checksum(*self._read_back(marked[1]))
        except Exception:  # Each codec has errors of its own for a damaged chunk.
            return None
        return Report.from_dict(saved[0]["report"]) if checksum == saved[0]["checksum"] else None

    def _read_back(self, block: Region) -> tuple[np.ndarray, np.ndarray]:
        layout, node = self.layout, open_node(self.layout.location)
        where, back = tuple(block[axis] for axis in layout.order), np.argsort(layout.order)
        values = (node["0"] if layout.axes else node)[where].transpose(back)
        return values, node[f"labels/{LABEL}/0"][where].transpose(back) if layout.label else values

    def _checksum(self, values: np.ndarray, missing: np.ndarray) -> int:
        checksum = zlib.crc32(np.ascontiguousarray(values, self.layout.dtype).view(np.uint8).data)
        return zlib.crc32(np.packbits(missing).data, checksum) if self.layout.label else checksum
