"""Small loops in a package of their own, run by fresh interpreters with an empty cache."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest

from tensorfill import compiled
from tensorfill.compiled import background, child, declared, dispatch, loading, warming
from tensorfill.compiled.folders import private_folder

LOOPS = """
import numpy as np
from tensorfill.compiled import loop, reads
from {name}.parts import scaled

@loop(reads(np.float32), also=[(reads(np.float64, contiguous=False),)], fastmath="keep_nan")
def total(values):
    return scaled(values[0]) if values[0] == values[0] else -1.0
"""
PARTS = """
from tensorfill.compiled import helper
from {name}.settings import FACTOR

@helper
def scaled(value):
    return FACTOR * value
"""
ONE = np.ones(1, np.float32)


class Package:
    """Three files: a loop, the helper that it calls, and the helper's constant."""

    def __init__(self, folder):
        self.name, self.folder = f"{folder.name}_loops", folder / f"{folder.name}_loops"
        self.module, self.children = f"{self.name}.loops", []
        self.folder.mkdir()
        sources = {"__init__": "", "loops": LOOPS, "parts": PARTS, "settings": "FACTOR = 2"}
        for name, text in sources.items():
            (self.folder / f"{name}.py").write_text(text.format(name=self.name))

    def fresh(self):
        """Return the loop as a new process would have it."""
        for name in [name for name in sys.modules if name.startswith(self.name)]:
            del sys.modules[name]
        declared.LOOPS.pop(self.module, None)
        background._tasks.pop((os.getpid(), self.module), None)
        return __import__(self.module, fromlist=["total"]).total

    def files(self):
        return sorted(self.folder.glob("__pycache__/*.nb[ic]"))


@pytest.fixture
def package(tmp_path, monkeypatch):
    """Its children are only counted, so the loops compile in this process."""
    made = Package(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(dispatch._config, "CACHE_DIR", "")
    monkeypatch.setattr(child, "run", lambda *_, **__: made.children.append(1))
    return made


def test_a_loop_takes_its_signatures_and_no_others(package):
    total, fixed = package.fresh(), np.full(1, 4, np.float32)
    fixed.flags.writeable = False
    assert [total(ONE), total(fixed), total(np.full(4, 3.0)[::2])] == [2, 8, 6]
    assert total(ONE * np.nan) == -1
    with pytest.raises(TypeError, match="No matching definition"):
        total(np.ones(1, int))


def test_only_an_edit_or_a_damaged_file_compiles_again(package):
    assert package.fresh()(ONE) == package.fresh()(ONE) == 2
    assert len(package.children) == 1
    count = len(package.files())

    (package.folder / "settings.py").write_text("FACTOR = 3")
    assert package.fresh()(ONE) == 3
    parts = package.folder / "parts.py"
    parts.write_text(parts.read_text().replace("* value", "+ value"))
    assert package.fresh()(ONE) == 4
    assert len(package.files()) == count

    for path in package.files():
        path.write_bytes(path.read_bytes()[:40])
    assert package.fresh()(ONE) == package.fresh()(ONE) == 4
    assert len(package.children) == 4

    for path in package.folder.glob("__pycache__/*.nbc"):  # The pickle stays valid, the code not.
        content = path.read_bytes()
        path.write_bytes(content[:256] + bytes(1024) + content[1280:])
    assert package.fresh()(ONE) == package.fresh()(ONE) == 4
    assert len(package.children) == 5


def test_a_loop_that_cannot_compile_raises_its_error(package):
    (package.folder / "settings.py").write_text("FACTOR = 'two'")
    package.fresh()
    with pytest.raises(Exception, match=r"unicode_type|Literal"):
        compiled.ready(package.module)


@pytest.mark.skipif(sys.platform != "linux", reason="Elsewhere the user's cache cannot be moved.")
@pytest.mark.parametrize("temporary", ["writable", "blocked"])
def test_a_read_only_installation_and_home(package, tmp_path, monkeypatch, temporary):
    # A file where a folder should be stops root too.
    blocked = package.folder / "__pycache__"
    blocked.touch()
    monkeypatch.setenv("XDG_CACHE_HOME", str(blocked))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path if temporary == "writable" else blocked))
    assert package.fresh()(ONE) == package.fresh()(ONE) == 2
    assert len(package.children) == len(list(tmp_path.rglob("*.nbi"))) == (temporary == "writable")


@pytest.mark.skipif(sys.platform == "win32", reason="Each user has a temporary folder there.")
def test_a_temporary_folder_that_others_can_write_is_not_used(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    private_folder().chmod(0o777)
    with pytest.raises(PermissionError):
        private_folder()


@pytest.mark.parametrize(
    ("name", "value"),
    [("frozen", True), ("executable", ""), ("executable", "viewer"), ("executable", "no/python")],
)
def test_no_child_runs_where_there_is_no_interpreter(monkeypatch, name, value):
    monkeypatch.setattr(sys, name, value, raising=False)
    assert not child.run(os.getcwd)


USER = """
import json, sys, threading
import numpy as np
from tensorfill import compiled
from tensorfill.compiled import child, declared
module, run, children = sys.argv[1], child.run, []
child.run = lambda *words, **settings: children.append(run(*words, **settings))
total = __import__(module, fromlist=["total"]).total
assert "numba" not in sys.modules
other = threading.Thread(target=total, args=[np.ones(1, "f4")])
other.start()
polls = 0
while not compiled.ready(module, timeout=0.01):
    polls += 1
other.join()
hits = sum(declared.LOOPS[module][0].run.stats.cache_hits.values())
print(json.dumps([total(np.ones(1, "f4")), hits, polls > 0, children]))
"""


def test_threads_and_processes_that_ask_at_once_share_one_child(package, tmp_path):
    search_path = os.pathsep.join([str(tmp_path), str(Path(loading.__file__).parents[2])])
    settings = {**os.environ, "PYTHONPATH": search_path, "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    command = [sys.executable, "-c", USER, package.module]
    users = [subprocess.Popen(command, env=settings, stdout=subprocess.PIPE) for _ in range(2)]
    reports = sorted(json.loads(user.communicate()[0]) for user in users)
    assert reports == [[2, 2, True, []], [2, 2, True, [True]]]


def test_warming_starts_a_child_until_one_has_succeeded(tmp_path, monkeypatch):
    outcomes = [True, False]
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(child, "run", lambda _: outcomes.pop())
    for left in (1, 0, 0):
        monkeypatch.setattr(background, "_tasks", {})
        assert compiled.warm()
        assert len(outcomes) == left
    assert "tensorfill.linalg.envelope" in warming.modules_with_loops()
