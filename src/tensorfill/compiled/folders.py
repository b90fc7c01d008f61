"""A place for files when neither the installation nor the home folder can be written."""

from __future__ import annotations

import os
import stat
import tempfile
from pathlib import Path


def private_folder() -> Path:
    """Return a temporary folder that only this user can write to: numba runs what it finds."""
    user = os.getuid() if hasattr(os, "getuid") else None  # Windows gives each user their own.
    folder = Path(tempfile.gettempdir(), f"tensorfill-loops-{user or 0}")
    folder.mkdir(mode=0o700, exist_ok=True)
    found = folder.lstat()
    private = found.st_uid == user and not found.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    if not stat.S_ISDIR(found.st_mode) or not (user is None or private):
        raise PermissionError(f"Others can write to {folder}.")
    return folder
