"""Put finished local files and folders in place, so that what they replace is never half gone."""

from __future__ import annotations

import os
import shutil
import uuid
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path


@contextmanager
def draft_folder(parent: Path) -> Iterator[Path]:
    """Make a hidden folder in `parent`, and remove it afterwards with whatever is left in it."""
    folder = _hidden_folder(parent, "partial")
    try:
        yield folder
    finally:
        _delete(folder)


def _hidden_folder(parent: Path, suffix: str) -> Path:
    # Not mkdtemp: on Windows, what is made in its folder stays readable to the owner alone.
    folder = parent / f".tensorfill-{uuid.uuid4().hex[:12]}.{suffix}"
    folder.mkdir()
    return folder


def put_in_place(moves: Sequence[tuple[Path, Path]]) -> None:
    """Rename each draft to its final name: all of them, or on any failure none.

    Of several, the last must be the one that makes the others readable, such as a header.
    """
    for draft, final in moves:
        # A network drive may report a full disk only now. A store that replaces nothing can lose
        # nothing to a power cut, and is spared a wait for each of its chunks.
        if draft.is_file() or os.path.lexists(final):
            _sync_tree(draft)
    draft, final = moves[-1]
    if len(moves) == 1 and not draft.is_dir() and not final.is_dir():
        draft.replace(final)
        return
    former = _hidden_folder(final.parent, "replaced")
    aside = [(old, former / old.name) for _, old in reversed(moves) if os.path.lexists(old)]
    with ExitStack() as undo:
        undo.callback(former.rmdir)
        for source, destination in (*aside, *moves):
            source.rename(destination)
            undo.callback(destination.rename, source)
        _sync(final.parent)
        undo.pop_all()
    _delete(former)


def _sync_tree(path: Path) -> None:
    for inner in (*path.rglob("*"), path) if path.is_dir() else (path,):
        _sync(inner)


def _sync(path: Path) -> None:
    """Wait until a file, or the list of a folder's names, is on the disk."""
    if not path.is_dir():
        with path.open("r+b") as file:
            os.fsync(file.fileno())
        return
    with suppress(OSError), ExitStack() as opened:  # Windows opens no folder.
        opened.callback(os.close, folder := os.open(path, os.O_RDONLY))
        os.fsync(folder)


def remove_folder(folder: Path) -> None:
    """Remove a folder. It is renamed first: a store that has lost some chunks looks whole."""
    away = _hidden_folder(folder.parent, "removed")
    try:
        folder.rename(away / folder.name)
    finally:
        _delete(away)


def _delete(hidden: Path) -> None:
    """Delete the files at the top of each store first, since they are what makes it open."""
    with suppress(OSError):
        for store in hidden.iterdir():
            if store.is_dir() and not store.is_symlink():
                for name in (".zmetadata", "zarr.json", ".zarray", ".zgroup"):
                    (store / name).unlink(missing_ok=True)
    shutil.rmtree(hidden, ignore_errors=True)
