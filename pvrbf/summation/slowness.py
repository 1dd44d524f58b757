"""The warning that comes before direct sums which take long."""

from pvrbf.kernels import Kernel
from pvrbf.runtime.arrays import Floats
from pvrbf.runtime.errors import RBFWarning, warn

# Seconds on one core: for a pair in compiled loops and in Python, and for each column of it.
_COMPILED, _INTERPRETED, _COLUMN = 1.5e-9, 2e-8, 5e-11
# A fit takes tens of sums, so it then runs for most of an hour.
_PATIENCE = 120.0


def warn_if_slow(
    kernel: Kernel, sources: Floats, targets: Floats, columns: int, why: tuple[str, str]
) -> None:
    """Warn if one sum over all pairs takes minutes. `why` holds the reason for it, and the way out."""
    pair = (_COMPILED if kernel.is_radial else _INTERPRETED) + _COLUMN * columns
    if (seconds := len(sources) * len(targets) * pair) > _PATIENCE:
        time = f"{seconds / 3600:,.0f} hours" if seconds > 7200 else f"{seconds / 60:.0f} minutes"
        warn(
            f"{why[0]}, so all {len(sources):,} × {len(targets):,} pairs of points are summed directly. "
            f"One such sum takes about {time} on one core, and a fit needs tens of them. {why[1]}",
            RBFWarning,
        )
