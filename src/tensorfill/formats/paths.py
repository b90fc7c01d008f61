"""Local paths and URLs, as users type them."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import Any
from urllib.request import url2pathname

from tensorfill.errors import InputError, InputTypeError


def is_url(location: str) -> bool:
    """Tell whether this names a place that only fsspec can reach."""
    return re.match(r"[A-Za-z][\w+.:-]+://", location) is not None


def locate(path: Any) -> str:
    """Return a URL, or an absolute local path, without a trailing slash."""
    if not isinstance(path, str | bytes | os.PathLike):
        raise InputTypeError(f"Expected a path or a URL, not {type(path).__name__}.")
    text = os.fsdecode(path)
    if not text or "\0" in text:
        raise InputError(f"{text!r} is not a path.")
    if text.lower().startswith("file://"):
        text = url2pathname(text[len("file://") :])
    if is_url(text):
        return text.rstrip("/")
    local = Path(os.path.expanduser(text)).absolute()  # noqa: PTH111 (leaves "~name.tif" alone)
    return str(local.resolve() if local.name == ".." else local)


def filesystem(path: Any) -> tuple[Any, str]:
    """Return the fsspec file system that holds a path or URL, and the path within it."""
    import fsspec

    location = locate(path)
    if not is_url(location):
        return fsspec.filesystem("file"), location
    try:
        return fsspec.core.url_to_fs(location)
    except ImportError as error:
        remedy = "Install the extra tensorfill[s3]." if location.startswith("s3") else error
        raise InputError(f"{location} needs a library that is not installed. {remedy}") from error
    except ValueError as error:
        raise InputError(f"Cannot use the URL {location}: {error}.") from error


def contains(outer: str, inner: str) -> bool:
    """Tell whether `inner` is `outer` or lies in it, whatever links lead there."""
    if is_url(outer) or is_url(inner):
        return f"{inner}/".startswith(f"{outer}/")
    if not Path(outer).exists():
        return False
    resolved = Path(inner).resolve()
    return any(part.exists() and part.samefile(outer) for part in (resolved, *resolved.parents))
