import runpy
import sys
from pathlib import Path

import matplotlib.image
import pytest

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.stem)
def test_example_draws_its_picture(script, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", [str(script), "--output", str(tmp_path)])
    runpy.run_path(str(script), run_name="__main__")
    assert matplotlib.image.imread(tmp_path / f"{script.stem}.png")[..., :3].std() > 0.05
    assert f"examples/{script.name}" in (ROOT / "docs" / "gallery.md").read_text("utf-8")
