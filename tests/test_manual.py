"""Run the examples of the manual and of the docstrings."""

import doctest
import re
from pathlib import Path

import pytest

from tensorfill import api
from tensorfill.auto.experts import EXPERTS

ROOT = Path(__file__).parents[1]
EXAMPLE = re.compile(r"(?<!<!-- not run -->\n)^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
SCRIPTS = {
    page.name: script
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    if (script := "\n".join(EXAMPLE.findall(page.read_text(encoding="utf-8"))))
}


@pytest.mark.parametrize("page", SCRIPTS)
def test_a_page_runs_from_top_to_bottom_in_an_empty_folder(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    registered = list(EXPERTS)
    try:
        exec(compile(SCRIPTS[page], page, "exec"), {"__name__": "__main__"})
    finally:
        EXPERTS[:] = registered  # One page adds an expert.


def test_the_docstrings_examples_hold():
    failed, attempted = doctest.testmod(api)
    assert attempted > 20
    assert not failed
