"""Find a file's datasets by every kind of link. h5py's own `visit` follows only the hard ones."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass, field

import h5py


@dataclass
class Contents:
    """What can be reached from a file's root, each dataset under one name."""

    datasets: dict[str, h5py.Dataset] = field(default_factory=dict)
    signals: list[h5py.Dataset] = field(default_factory=list)  # those that NeXus calls the data
    broken: dict[str, h5py.SoftLink | h5py.ExternalLink] = field(default_factory=dict)

    def describe_broken(self, names: list[str]) -> str:
        """Say where the first of these links points."""
        link = self.broken[names[0]]
        file = f" in {link.filename!r}" if isinstance(link, h5py.ExternalLink) else ""
        more = f" So are {len(names) - 1} more links." * (len(names) > 1)
        return f"{names[0]!r} points to {link.path!r}{file}, which is missing or unreadable.{more}"


def explore(file: h5py.File) -> Contents:
    """Walk through a file, shallow names first, and through no group twice."""
    contents, seen = Contents(), {file["/"].id}
    queue = deque([("", file["/"])])
    while queue:
        prefix, group = queue.popleft()
        for name in group:
            item = follow(group, name)
            if item is None:
                contents.broken[f"{prefix}{name}"] = group.get(name, getlink=True)
                continue
            if isinstance(item, h5py.Dataset) and _is_signal(group, name):
                contents.signals.append(item)
            if item.id not in seen:
                seen.add(item.id)
                if isinstance(item, h5py.Group):
                    queue.append((f"{prefix}{name}/", item))
                elif isinstance(item, h5py.Dataset):
                    contents.datasets[f"{prefix}{name}"] = item
    return contents


def follow(group: h5py.Group, name: str) -> h5py.HLObject | None:
    """Return what a name leads to, or None if that is nothing, or a circle of links."""
    try:
        return group[name]
    except (KeyError, OSError, RuntimeError, ValueError):
        return None


def _is_signal(group: h5py.Group, name: str) -> bool:
    def text(attribute: str) -> str:
        value = group.attrs.get(attribute, "")
        return value.decode(errors="replace") if isinstance(value, bytes) else str(value)

    # A detector's master file splits its frames over data_000001, data_000002 and so on.
    return text("NX_class") == "NXdata" and (name == text("signal") or name.startswith("data"))
