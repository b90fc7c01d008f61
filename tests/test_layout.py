"""Imports point down the layers, and the core stays light."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import tensorfill

SOURCE = Path(tensorfill.__file__).parent
LAYERS = [
    {"__main__"},
    {"widgets", "cli"},
    {"widgets.parts"},
    {"widgets.layers"},
    {"__init__"},
    {"api", "samples"},
    {"runs"},
    {"tiled"},
    {"in_memory", "labels"},
    {"auto", "texture"},
    {"formats", "defects"},
    {"solvers.registry"},
    {"solvers.low_rank", "solvers.local"},
    {"solvers.iterations"},
    {"solvers"},
    {"motion", "linalg", "inputs"},
    {"compiled"},
    {"errors", "results", "threads", "regions", "cache"},
    {"summary", "_version"},
    {"aliases"},
]
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names}
VIEWER = {"napari", "magicgui", "qtpy", "superqt", "PyQt6", "PySide6"}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def layer_of(parts):
    names = (".".join(parts[:length]) for length in (2, 1))
    return next((name for name in names if name in DEPTH), "__init__")


def test_imports_point_down_and_only_the_widgets_know_the_viewer():
    for path in SOURCE.rglob("*.py"):
        parts = path.relative_to(SOURCE).with_suffix("").parts
        home = layer_of(parts)
        assert home != "__init__" or parts == ("__init__",), f"{path} is in no layer"
        for package, *inner in imports(path):
            assert parts[0] == "widgets" or package not in VIEWER, f"{path} imports {package}"
            if package == "tensorfill":
                target = layer_of(inner)
                assert target == home or DEPTH[target] > DEPTH[home], f"{path} imports {target}"


@pytest.mark.parametrize(
    ("code", "absent"),
    [
        ("", {"numpy", "scipy", "numba", "dask", "zarr", *VIEWER}),
        ("tensorfill.complete([[1, 2], [3, 0]], missing_value=0)", {"dask", "zarr", *VIEWER}),
    ],
)
def test_heavy_libraries_are_loaded_only_when_needed(code, absent):
    script = f"import sys, tensorfill\n{code}\nprint(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    assert not absent & set(loaded.stdout.decode().split())


def test_every_public_name_exists():
    assert all(hasattr(tensorfill, name) for name in tensorfill.__all__)
