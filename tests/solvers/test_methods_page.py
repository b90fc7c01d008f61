import runpy
from pathlib import Path


def test_the_manual_lists_the_registry():
    script = runpy.run_path(str(Path(__file__).parents[2] / "scripts" / "list-methods"))
    written = script["PAGE"].read_text(encoding="utf-8")
    assert written == script["current_page"](), "Run scripts/list-methods."
