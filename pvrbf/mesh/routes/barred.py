"""What barriers make of a route."""

from dataclasses import replace

import numpy as np

from pvrbf.io.barriers import with_barriers_in
from pvrbf.io.records import Samples
from pvrbf.io.reference import Reference
from pvrbf.model.observed.barriers import Waters, with_lift
from pvrbf.model.options import Options
from pvrbf.runtime.arrays import Floats


def barred(options: Options, found: Samples, points: Floats, loads: bool) -> tuple[Options, Waters | None]:
    """The options with one lift for all of the source's arrays, and where targets get a value."""
    if not options.has_barriers:
        return options, None
    arrays = [
        np.ma.filled(field.values + 0.0, np.nan).reshape(len(points), -1) for field in found.fields.values()
    ]
    held = np.isfinite(np.hstack(arrays)) if arrays and not found.labels else None
    options = with_lift(with_barriers_in(Reference(found.crs, found.geographic), options), points, held)
    waters = Waters.of(options.barriers, points)
    # A compartment without loads still has a value, which is zero.
    return options, replace(waters, holding=~waters.lift.is_land) if waters and loads else waters
