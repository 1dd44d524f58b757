"""The fit of one field in its own terms: settle its meaning, fit its columns, and look for outliers."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from pvrbf.model.choice.transform import chosen_transform, may_be_transformed
from pvrbf.model.fits.outliers import outliers
from pvrbf.model.linear import fit_data
from pvrbf.model.meaning.kinds import Meaning
from pvrbf.model.meaning.recognition import Array, given_ends, meaning_of
from pvrbf.model.observed.arrays import Layout
from pvrbf.model.observed.barriers import lifted_for
from pvrbf.model.observed.observations import stand_ins
from pvrbf.model.observed.table import Data
from pvrbf.model.options import Options
from pvrbf.model.parts import Parts
from pvrbf.runtime.arrays import Bools, Floats, Ints
from pvrbf.runtime.errors import expecting, warn
from pvrbf.runtime.threads import running

# Values that need their errors must not change with the number of targets, so all get the form of this many.
_PLANNED_TARGETS = 350_000
# A warning needs one outlier that is off by this share of the values' range, in one of the first columns.
_ALARMING, _COLUMNS_TO_WARN_OF, _MOST_ROUNDS = 0.5, 12, 5


@dataclass(frozen=True, eq=False)
class Field:
    """Observations in the user's units, with the options for this one array."""

    data: Data
    layout: Layout
    options: Options
    least_degree: int = 0
    name: str = ""
    #: What the source says of the values; and what fits their columns, if they are more than points.
    array: Array | None = None
    solve: Callable[[Data, Options], Parts] | None = field(default=None, kw_only=True)

    def meaning(self) -> Meaning:
        """As far as the options and the looks of the values settle it."""
        data, options = self.data, self.options
        plain = data.observed.is_value
        if not plain.all():
            replace(options, bounds=None).linear("a fit of derivatives or averages")
        table = np.where(plain[:, None], data.values, np.nan)
        array = self.array or Array(np.zeros(0, complex if self.layout.is_complex else float))
        if data.limits is not None:
            # An inequality may reach beyond the bounds, as long as some of it lies within.
            low, high = given_ends(options)
            table = np.clip(np.clip(table, low, high), data.limits[..., 0], data.limits[..., 1])
            is_open = np.isinf(data.limits)
            sides = is_open[..., 1].astype(np.int8) - is_open[..., 0]
            # A detection limit shows that the values are amounts, which other inequalities do not.
            known = array.censored is not None or isinstance(options.bounds, str)
            array = replace(array, censored=sides if known else None)
        meaning = meaning_of(self.name, array, table, data.observed.locations, options)
        if data.limits is not None and meaning.fitted > 1:
            raise ValueError("inequalities and detection limits go with neither circular= nor vectors=.")
        return meaning


def fit_field(given: Field, found: Callable[[Ints, str], None] | None = None) -> Parts:
    """`found` is told the rows of outliers that are not dropped, in place of the warning."""
    options, data = given.options, given.data
    drop = options.outliers == "drop"
    if drop and (given.solve or options.centres is not None or options.solver == "multilevel"):
        raise ValueError("outliers='drop' goes with none of transfinite=, centres= and solver='multilevel'.")
    with running(options.workers, options.progress_bar):
        given = replace(given, options=lifted_for(data, options))
        with expecting(*["overshoots"] * drop):
            first = parts = _fitted(given)
        if not drop and (options.outliers or not options.is_auto("kernel") or given.solve):
            return parts
        cells = np.zeros(data.values.shape, bool)
        for _ in range(_MOST_ROUNDS):
            more, size = _outlying(parts, data, data.values.shape[1] if drop else _COLUMNS_TO_WARN_OF)
            if not (more & ~cells).any() or (not drop and not cells.any() and size < _ALARMING):
                break
            cells |= more
            with expecting(""):
                parts = _fitted(
                    replace(given, data=replace(data, values=np.where(cells, np.nan, data.values)))
                )
    rows = np.flatnonzero(cells.any(axis=1))
    if drop:
        return parts.noting(outliers=rows.tolist())
    if len(rows):
        (found or warn_of_outliers)(rows, given.name)
    return first


def warn_of_outliers(rows: Ints, name: str) -> None:
    listed = ", ".join(map(str, rows[:12])) + ", ..." * (len(rows) > 12)
    warn(
        f"the values {f'of {name!r} ' * bool(name)}in row{'s' * (len(rows) > 1)} {listed} (counting from "
        "0) are far from what their neighbours say, and weigh on the whole fit. If they are mistakes, "
        "outliers='drop' sets them aside; if they are real, outliers='keep' says so."
    )


def bounded(parts: Parts, options: Options) -> Parts:
    """A fit that chose its own points, held within bounds."""
    table = np.full((sum(len(part.fit.data) for part in parts.each), parts.layout.width), np.nan)
    start = 0
    for part in parts.each:
        data, own = part.fit.data, slice(start, start := start + len(part.fit.data))
        table[own, part.columns] = np.where(data.observed.is_value[:, None], data.values, np.nan)
    array = Array(np.zeros(0, complex if parts.layout.is_complex else float))
    return replace(parts, meaning=meaning_of("", array, table, table[:, :0], options))


def _fitted(given: Field) -> Parts:
    options, meaning = given.options, given.meaning()
    if options.transform == "auto" and may_be_transformed(meaning) and not given.layout.is_complex:
        with expecting(""):
            rows, columns = max(given.data.gap_patterns(), key=lambda each: len(each[0]) * len(each[1]))
            sample = replace(given.data.part(rows, columns), limits=None)
            meaning = chosen_transform(sample, meaning, options, given.least_degree)
    data = encoded_data(given.data, meaning)
    layout = given.layout if meaning.fitted == 1 else Layout((*given.layout.shape, meaning.fitted), False)
    if meaning.given > 1:
        layout = Layout(data.values.shape[1:], False)
    if given.solve:
        parts = given.solve(data, options)
    else:
        names = [given.name] * layout.width if given.name else None
        parts = fit_data(data, layout, options, given.least_degree, names)
    return replace(parts.planned_for(_PLANNED_TARGETS) if meaning.needs_std else parts, meaning=meaning)


def encoded_data(data: Data, meaning: Meaning) -> Data:
    """With the columns to fit in place of the values."""
    if meaning.is_linear:
        return data
    places, limits = data.observed.locations, data.limits
    noise = None if data.noise is None else meaning.noise(data.noise, data.values)
    if limits is None:
        return replace(data, values=meaning.columns(data.values, places), noise=noise)
    # An end at or beyond a bound holds anyway, and may have no transform. One end must stay to say something.
    idle = np.stack([limits[..., 0] <= meaning.ends[0], limits[..., 1] >= meaning.ends[1]], axis=-1)
    idle &= (limits[..., :1] < limits[..., 1:]) & (meaning.needs_std | ~idle[..., ::-1])
    moved: Floats = np.stack([meaning.columns(limits[..., end], places) for end in (0, 1)], axis=-1)
    limits = np.where(idle | np.isinf(limits), [-np.inf, np.inf], moved)
    values = np.where(np.isfinite(data.values), stand_ins(limits), np.nan)
    return replace(data, values=values, noise=noise, limits=limits)


def _outlying(parts: Parts, data: Data, columns: int) -> tuple[Bools, float]:
    """Which of the data's values (n, c) are outliers, and the share of the range that the worst is off by."""
    cells, size, meaning = np.zeros(data.values.shape, bool), 0.0, parts.meaning
    for part in parts.each:
        used = part.rows if len(part.fit.data) == len(part.rows) else _matched(part.fit.data, data)
        for own, column in enumerate(part.columns):
            if (start := column // meaning.fitted * meaning.given) < columns:
                rows, sizes = outliers(part.fit, own)
                cells[used[rows], start : start + meaning.given] = True
                size = max(size, sizes.max(initial=0))
    exact = True if data.limits is None else data.limits[..., 0] == data.limits[..., 1]
    return cells & exact, size


def _matched(subset: Data, data: Data) -> Ints:
    """The rows of the data at the places of those that a fit selected."""
    rows = {place.tobytes(): row for row, place in reversed(list(enumerate(data.observed.locations)))}
    return np.array([rows[place.tobytes()] for place in subset.observed.locations])
