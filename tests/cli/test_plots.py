import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

from pvrbf.cli.plots import draw_grid


@pytest.mark.parametrize(
    ("first", "said"),
    [
        (np.datetime64("2024-03-13", "ns"), "2024-03-13"),
        (np.datetime64("2024-03-13T06:30", "ns"), "2024-03-13T06:30"),
        (np.datetime64("2024-03-13T06:00", "ns"), "2024-03-13T06:00"),
        (np.datetime64("2024-03-13T06:30:15", "ns"), "2024-03-13T06:30:15"),
        (1 / 3, "0.3333"),
    ],
)
def test_a_stack_is_titled_with_its_first_step(tmp_path, monkeypatch, rng, first, said):
    titles, save = [], Figure.savefig

    def watched(figure, *args, **options):
        titles.append(figure.axes[0].get_title())
        save(figure, *args, **options)

    monkeypatch.setattr(Figure, "savefig", watched)
    coords = {"time": [first], "y": np.arange(3.0), "x": np.arange(4.0)}
    grid = xr.Dataset({"rain": (tuple(coords), rng.random((1, 3, 4)))}, coords)
    draw_grid(grid, ["rain"], str(tmp_path / "map.png"))
    assert titles == [f"rain, time = {said}"]
