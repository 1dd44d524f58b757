"""How much of a sum may be taken in single precision."""

from enum import IntEnum


class Care(IntEnum):
    """Each keeps to the tolerance. The later ones are quicker, where it leaves room."""

    #: Nothing: for the residual that decides whether a fit is done.
    DOUBLE = 0
    #: The small terms of the far field, whose rounding is as smooth as its truncation: for results.
    SMOOTH = 1
    #: The near field too, whose rounding is white noise; and fewer sums are checked. For the steps of an
    #: iteration.
    ROUGH = 2
