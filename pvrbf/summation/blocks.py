"""Sources are gathered into blocks, so that short ranges still fill the lanes."""

from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.runtime.compiler import inline
from pvrbf.runtime.lanes import padded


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


@inline
def gather_block(sources: Floats, origin: Ints, count: int, block: Floats) -> int:
    """block[axis, j] = sources[origin[j], axis], with rows as long as `origin`. Returns the padded count."""
    for j in range(padded(count)):
        for axis in range(sources.shape[1]):
            block[axis * len(origin) + j] = sources[origin[min(j, count - 1)], axis]
    return padded(count)
