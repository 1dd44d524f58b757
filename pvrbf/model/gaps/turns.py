"""How the fits of many patterns of gaps take their turns at the targets."""

import math
from collections.abc import Callable, Sequence
from typing import TypeVar

from pvrbf.runtime.threads import parallel
from pvrbf.solvers.solver import DENSE_LIMIT
from pvrbf.summation.direct import one_of

Item = TypeVar("Item")

#: Fewer patterns are fitted sooner on their own.
FEWEST_SLICES = 4
#: The entries of one table between a network's observations and targets.
TABLE_SIZE = 6e6


def are_small(patterns: int, observations: int) -> bool:
    """Whether there are many patterns, and few enough observations for them to share tables."""
    return patterns >= FEWEST_SLICES and observations <= DENSE_LIMIT


def most_targets(patterns: int, observations: int) -> float:
    """How many targets to take at a time, so that the patterns can share their tables."""
    return TABLE_SIZE / observations if are_small(patterns, observations) else math.inf


def take_turns(
    task: Callable[[Item], None], patterns: Sequence[Item], observations: int, threads: bool
) -> None:
    """With `threads` small fits get a thread each, once the first has made the tables on all threads."""

    def turn(pattern: Item) -> None:
        with one_of(len(patterns)):
            task(pattern)

    alone = 1 if threads and are_small(len(patterns), observations) else len(patterns)
    for pattern in patterns[:alone]:
        turn(pattern)
    parallel(turn, patterns[alone:])
