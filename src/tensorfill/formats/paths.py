"""Local paths and URLs, as users type them."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.request import url2pathname

from tensorfill.errors import InputError, InputTypeError

if TYPE_CHECKING:
    from fsspec import AbstractFileSystem

_FILE_URL = re.compile(r"(?:file|local):(?=[/\\])(?://([^/\\]*))?(.*)", re.IGNORECASE | re.DOTALL)
_DRIVE = re.compile(r"[A-Za-z][:|]")
_SAME_PROTOCOL = {"s3a": "s3", "gcs": "gs", "az": "abfs", "abfss": "abfs"}


def is_url(location: str) -> bool:
    """Tell whether this names a place that only fsspec can reach."""
    return re.match(r"[A-Za-z][\w+.:-]+://", location) is not None


def locate(path: object) -> str:
    """Return a URL, or an absolute local path, without a trailing slash."""
    if not isinstance(path, str | bytes | os.PathLike):
        raise InputTypeError(f"Expected a path or a URL, not {type(path).__name__}.")
    text = os.fsdecode(path)
    if not text or "\0" in text:
        raise InputError(f"{text!r} is not a path.")
    if url := _FILE_URL.fullmatch(text):
        text = _local_path(url[1] or "", url[2])
    if is_url(text):
        return text.rstrip("/")
    local = Path(os.path.expanduser(text)).absolute()  # noqa: PTH111 (leaves "~name.tif" alone)
    return str(local.resolve() if local.name == ".." else local)


def _local_path(host: str, path: str) -> str:
    """Return the path in a file URL, whose host may be this machine, a drive or a server."""
    if host.lower() in ("", "localhost", "127.0.0.1"):
        return url2pathname(path)
    # fsspec's spellings: file://C:/data, and file://folder/name from the current folder.
    if _DRIVE.fullmatch(host) or not path or host == "~" or Path(url2pathname(host)).is_dir():
        return url2pathname(host + path)
    if os.name == "nt":
        return url2pathname(f"//{host}{path}")
    raise InputError(
        f"file://{host}{path} names a file on the machine {host}. Give its path on this machine."
    )


def filesystem(path: object) -> tuple[AbstractFileSystem, str]:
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
    outer, inner = _plainly(outer), _plainly(inner)
    if is_url(outer) or is_url(inner):
        return f"{inner}/".startswith(f"{outer}/")
    if not Path(outer).exists():
        return False
    resolved = Path(inner).resolve()
    return any(part.exists() and part.samefile(outer) for part in (resolved, *resolved.parents))


def _plainly(location: str) -> str:
    """Strip a URL of the caches before it, and give its protocol one spelling."""
    if not is_url(location):
        return location
    last = re.sub(r"^(\w+::)+", "", location)
    protocol, _, rest = last.partition("://")
    return locate(f"{_SAME_PROTOCOL.get(protocol, protocol)}://{rest}")
