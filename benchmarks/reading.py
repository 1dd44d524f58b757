"""Reading large text tables, against pandas told the dialect."""

import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import header, measure, row, timed

DIALECTS: dict[str, dict[str, Any]] = {
    "commas": {"sep": ","},
    "semicolons, decimal commas": {"sep": ";", "decimal": ","},
    "spaces, with segment markers": {"sep": r"\s+", "comment": ">"},
}
_BLOCK = 10_000


def write_table(path: Path, rows: int, sep: str, decimal: str = ".", comment: str = "") -> None:
    """One block of random rows, repeated: a parser gains nothing from that."""
    sep = sep if len(sep) == 1 else " "
    numbers = np.random.default_rng(0).random((_BLOCK, 3)) * [1e5, 1e5, 100] + [5e5, 7e6, 0]
    lines = [f"{x:.2f}{sep}{y:.2f}{sep}{value:.4f}\n".replace(".", decimal) for x, y, value in numbers]
    block = "".join([f"{comment} line\n" if comment else "", *lines])
    with path.open("w") as file:
        file.write(sep.join(("x", "y", "value")) + "\n")
        file.writelines([block] * (rows // _BLOCK))


def with_pvrbf(path: Path) -> float:
    import pandas  # noqa: F401
    import pyvista  # noqa: F401

    import pvrbf

    with timed():
        cloud = pvrbf.read(path)
    return float(cloud["value"].sum())


def with_pandas(path: Path, dialect: dict[str, Any]) -> float:
    import pandas as pd

    with timed():
        table = pd.read_csv(path, **dialect)
    return float(table["value"].sum())


def main(rows: int = 10_000_000) -> None:
    columns = ("dialect", "pvrbf.read, s", "GB", "pandas.read_csv, s", "ratio", "same values")
    header(f"Reading {rows:,} rows of x, y, value", columns)
    for name, dialect in DIALECTS.items():
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "table.txt")
            write_table(path, rows, **dialect)
            ours, peer = measure(with_pvrbf, path), measure(with_pandas, path, dialect)
        same = np.isclose(ours.result, peer.result, rtol=1e-12)
        row(name, ours.seconds, ours.gigabytes, peer.seconds, ours.seconds / peer.seconds, same)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
