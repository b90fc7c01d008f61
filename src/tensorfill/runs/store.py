"""Write a job's result to a zarr store block by block, and find out what is written already."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from tensorfill.aliases import Array, Region, Shape
from tensorfill.cache import Cache
from tensorfill.formats import ZarrLayout
from tensorfill.formats.lazy import Stored
from tensorfill.formats.provenance.masks import PackedMask, TooLargeError, pack_block
from tensorfill.in_memory.reports import merge_reports, with_errors
from tensorfill.inputs.damaged import Damaged
from tensorfill.inputs.units import off_markers
from tensorfill.regions import Index, block_at, corner, inside, shape_of, split, whole
from tensorfill.results import Report
from tensorfill.runs.copying import Chunks, Twins
from tensorfill.runs.excerpts import Excerpts
from tensorfill.runs.scratch import Scratch
from tensorfill.tiled import pipeline
from tensorfill.tiled.blending import Solved, unpacked
from tensorfill.tiled.jobs import Assembled, Filling
from tensorfill.tiled.pipeline import Block
from tensorfill.tiled.pools import heartbeat
from tensorfill.tiled.readers import reading_at
from tensorfill.tiled.scanning import Look, Scan

# Memory for writing a block, for each of its entries: copies of the values, and masks.
_COPIES, _MASKS = 4, 3
_PREDICTING_BYTES = 10  # for each entry: its value and its error as float32, and more masks
_UNCERTAINTY_BYTES = 4 * 3  # for each entry, in a store that holds it


def largest_block(share: int, dtype: np.dtype) -> int:
    """Return the bytes of the largest chunk or shard that a task can write within its share."""
    return share * dtype.itemsize // (_COPIES * dtype.itemsize + _MASKS)


def writing_bytes(layout: ZarrLayout, step: Shape) -> int:
    each = _COPIES * layout.dtype.itemsize + _MASKS + _PREDICTING_BYTES
    return int(np.prod(step)) * (each + _UNCERTAINTY_BYTES * layout.uncertainty)


def build_pyramid(runner: pipeline.Runner, layout: ZarrLayout) -> None:
    for level in layout.pyramid_steps():
        runner.map(_run_step, None, level)


def _run_step(shared: None, step: Callable[[], None]) -> None:
    step()


def fill_store(runner: pipeline.Runner, sink: InStore, scanned: Scan, copied: bool) -> Report:
    """Solve and write whatever the store still lacks, and return the report of the whole.

    `copied` says that this run's scan has written the blocks that have no gap.
    """
    job, blocks = sink.job, pipeline.blocks_of(sink.job, scanned)
    runner.stage("checking finished tiles", 0.005)
    solved, reports = (set[Index](), {}) if copied else _progress_so_far(runner, sink, blocks)
    clean = [n for n, block in enumerate(blocks) if not block.has_work and n not in reports]
    if not copied:
        runner.map(InStore.look, replace(sink, copies=True), (blocks[n].region for n in clean))
    reports |= dict.fromkeys(clean, job.nothing().report)
    runner.stage("filling", 0.98)
    reports |= pipeline.solve_and_deliver(
        runner, sink, scanned.census, blocks, solved, set(reports)
    )
    return job.report((reports[number] for number in sorted(reports)), scanned.gaps)


def _progress_so_far(
    runner: pipeline.Runner, sink: InStore, blocks: Sequence[Block]
) -> tuple[set[Index], dict[int, Report]]:
    """Trust nothing unread: after a power cut, a file may be there without its content."""
    names = sink.scratch.names()
    marked = {n: b.region for n, b in enumerate(blocks) if _block_name(b.region) in names}
    checked = zip(marked, runner.map(InStore.check_block, sink, marked.values()), strict=True)
    reports = {number: report for number, report in checked if report is not None}
    saved = sorted({i for block in blocks for i in block.tiles if _tile_name(i) in names})
    sound = runner.map(InStore.has_tile, sink, saved)
    return {index for index, is_sound in zip(saved, sound, strict=True) if is_sound}, reports


def has_blocks(scratch: Scratch) -> bool:
    return any(name.startswith("block-") for name in scratch.names())


def _tile_name(index: Index) -> str:
    return "tile-" + "-".join(map(str, index))


def _block_name(block: Region) -> str:
    return "block-" + "-".join(str(span.start) for span in block)


@dataclass(frozen=True)
class InStore:
    """Each step may be repeated, as it is when a worker dies, and leaves the same bytes.

    A written block leaves a file in the scratch folder, with its checksum, its report, its gaps and
    the uncertainty there.

    Attributes
    ----------
    step
        The shape of the blocks: whole chunks, or shards, of the store.
    markers
        The values by which the target says that one is missing.
    error_scale
        What turns an error in the stored numbers into one in their units.
    excerpts
        What the tiles read in place of the input, if its chunks do not suit them.
    copies
        Whether looking at a block that has no gap also writes it, which spares a second read.
    """

    job: Filling
    layout: ZarrLayout
    scratch: Scratch
    step: Shape
    markers: tuple[complex, ...] = ()
    error_scale: float = 1.0
    excerpts: Excerpts | None = None
    copies: bool = False

    @cached_property
    def _twins(self) -> Twins | None:
        return Twins.of(self.job.source.data.zarr_array, self.layout.unturned)

    def look(self, block: Region) -> Look:
        source, chunks = self.job.source, None
        if self.copies and self._twins:
            with reading_at("input", block):
                chunks = self._twins.fetch(block)
                values = self._twins.decoded(block, chunks)
            seen = source.damaged(block, values)
        else:
            seen = source.read(block)
        look = Look.at(seen, source.shape, self.job.plane)
        if self.copies and not look.boxes:
            self._copy(block, seen, chunks)
        elif self.copies:  # A stopped run may have copied it, from data that have changed since.
            self.scratch.remove(_block_name(block))
            if self.excerpts is not None:
                self.excerpts.save(block, seen.data, look)
        return look

    def _copy(self, block: Region, seen: Damaged, chunks: Chunks | None) -> None:
        found = Assembled(seen.gaps, (seen.data,))
        checksum = self._checksum(seen.data, seen.gaps, None)
        saved = self.scratch.load(_block_name(block))
        if saved and saved[0]["checksum"] == checksum and self.check_block(block):
            return  # A run that was stopped in its scan has copied it.
        is_put = self._twins is not None and chunks is not None and self._twins.put(chunks)
        self._write(block, found, self.job.nothing().report, is_put, checksum)

    def solve(self, index: Index) -> None:
        job = self.job
        if self.excerpts is not None:
            job = replace(job, source=self.excerpts.instead_of(job.source))
        solved = job.solve_if_needed(index, heartbeat)
        self.scratch.save(_tile_name(index), solved.report.to_dict(), [solved.gaps, *solved.parts])

    def deliver(self, block: Region, tiles: list[Index]) -> Report:
        job, nothing, kept = self.job, self.job.nothing(), Cache[Solved](2 ** len(block))
        reports, wanted = {}, set(tiles)

        def read(index: Index) -> Solved:
            report, (gaps, *parts) = self.scratch.require(_tile_name(index))
            reports[index] = Report.from_dict(report)
            return Solved(gaps, tuple(parts), reports[index])

        def load(index: Index) -> Solved:
            return kept.get(index, partial(read, index)) if index in wanted else nothing

        found = job.assemble(block, load)
        report = merge_reports([nothing.report, *(reports[index] for index in sorted(reports))])
        # A lone tile's report is that of the same array solved in memory, to the last digit.
        report = with_errors(report, found.errors) if job.tiling.count > 1 else report
        values = off_markers(found.parts[0], found.gaps, self.markers)
        errors = None if found.errors is None else found.errors * np.float32(self.error_scale)
        self._write(block, Assembled(found.gaps, (values,), errors), report)
        return report

    def _write(
        self,
        block: Region,
        found: Assembled,
        report: Report,
        is_put: bool = False,
        checksum: int | None = None,
    ) -> None:
        """`is_put` says that the values are in the store already."""
        (values,), gaps, errors = found.parts, found.gaps, found.errors
        uncertainty = found.uncertainty() if self.layout.uncertainty else None
        self.layout.write(block, None if is_put else values, gaps, uncertainty)
        facts = {
            "checksum": self._checksum(values, gaps, uncertainty) if checksum is None else checksum,
            "report": report.to_dict(),
            "gaps": pack_block(gaps),
        }
        arrays = [] if errors is None or not errors.size else [np.packbits(gaps), errors]
        self.scratch.save(_block_name(block), facts, arrays)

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

    def has_every_block(self) -> bool:
        """Tell whether the scratch folder still holds the gaps and the uncertainty of each."""
        blocks = split(whole(self.job.tiling.shape), self.step)
        return self.scratch.names() >= set(map(_block_name, blocks))

    def gaps(self) -> Array:
        """Return the gaps of a store that is filled, if possible without reading the source."""
        shape = self.job.tiling.shape
        if self.has_every_block():
            blocks = split(whole(shape), self.step)
            pieces = (self.scratch.require(_block_name(block))[0]["gaps"] for block in blocks)
            with suppress(TooLargeError):
                return PackedMask.of_blocks(
                    shape, tuple(map(min, self.step, shape)), pieces
                ).stored()
        return self.job.source.lazy("gaps", self.step)

    def uncertainty(self) -> Stored:
        """Return the uncertainty of a store that is filled, read from the scratch folder."""
        shape, dtype = self.job.tiling.shape, np.dtype(np.float32)
        return Stored(self._read_uncertainty, shape, dtype, "the uncertainty", self.step)

    def _read_uncertainty(self, region: Region) -> np.ndarray:
        result = np.zeros(shape_of(region), np.float32)
        for piece in split(region, self.step):
            block = block_at(corner(piece), self.step, self.job.tiling.shape)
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
        if layout.uncertainty and uncertainty is not None and uncertainty.any():
            checksum = zlib.crc32(np.ascontiguousarray(uncertainty).data, checksum)
        return checksum
