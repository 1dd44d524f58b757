"""Sources are gathered into blocks, so that short ranges still fill the lanes."""

from pvrbf.runtime.arrays import Ints
from pvrbf.runtime.compiler import inline


@inline
def next_block(ranges: Ints, at: int, done: int, stop: int, origin: Ints) -> tuple[int, int, int]:
    """Fill `origin` with the indices of ranges[at:stop], leaving out the first `done`.

    Returns how many it holds, and the `at` and `done` to go on from.
    """
    count = 0
    while at < stop and count < len(origin):
        source = ranges[at, 0] + done
        step = min(len(origin) - count, ranges[at, 1] - source)
        for j in range(step):
            origin[count + j] = source + j
        count, done = count + step, done + step
        if source + step == ranges[at, 1]:
            at, done = at + 1, 0
    return count, at, done
