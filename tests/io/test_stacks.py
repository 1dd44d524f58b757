import re

import numpy as np
import pandas as pd
import pytest
import pyvista as pv
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import pvrbf
from pvrbf.cli import main
from pvrbf.io.sources import samples
from pvrbf.io.stacks import Over
from pvrbf.model.options import Options

DAYS = pd.date_range("2024-03-11", periods=4)
XY = np.random.default_rng(0).random((24, 2))
NODES = {"region": (0, 1, 0, 1), "shape": (5, 6), "kernel": None}


def plane(x, y, step):
    return (1 + step) * x - 2 * y + 10 * step


def long_table(name="date", steps=DAYS, field=plane):
    """Each step lacks other stations."""
    rows = [
        {"station": f"S{i}", name: step, "x": x, "y": y, "v": field(x, y, k)}
        for k, step in enumerate(steps)
        for i, (x, y) in enumerate(XY)
        if i % 7 != k
    ]
    return pd.DataFrame(rows)


def wavy(x, y, step):
    return np.sin(3 * x + step) * np.cos(2 * y)


def assert_planes(array):
    truth = plane(array.x.values, array.y.values[:, None], np.arange(len(array))[:, None, None])
    np.testing.assert_allclose(array, truth, atol=1e-8)


def stack_of(table, over=None, scalars=None):
    return samples(table, scalars, over=Over.of(over, Options()))[0]


@pytest.mark.parametrize("options", [{}, {"chunks": {"date": 3}}, {"kernel": "auto"}])
def test_a_table_gives_what_its_xarray_stack_gives(options):
    table = long_table(field=wavy)
    stack = table.set_index(["date", "station"]).v.to_xarray()
    stack = stack.assign_coords(table.groupby("station")[["x", "y"]].first().to_xarray().data_vars)
    with pytest.warns(pvrbf.DataWarning, match="NaN"):
        expected = pvrbf.grid(stack, error=True, **NODES | options).compute()
    result = pvrbf.grid(table.sample(frac=1, random_state=1), error=True, **NODES | options)
    assert (result.v.chunks is not None) == ("chunks" in options)
    xr.testing.assert_allclose(result.compute(), expected, atol=1e-5)
    assert re.search(r"stacked +over date: 4 slices, 24 stations", result.v.rbf_report)


def test_dates_are_a_cf_time_axis_from_the_command_line(tmp_path, capsys):
    long_table().to_csv(path := str(tmp_path / "a.csv"), index=False, date_format="%d/%m/%Y")
    command = ["grid", path, str(tmp_path / "a.nc"), "--shape", "3,4", "--kernel", "cubic"]
    assert not main([*command, "--over", "date"])
    assert "stacked over 4 steps of date" in capsys.readouterr().out
    with xr.open_dataset(tmp_path / "a.nc", decode_times=False) as written:
        assert (written.date.axis, written.date.units[:21]) == ("T", "days since 2024-03-11")
        assert_planes(written.v)
    assert not main([*command[:2], str(tmp_path / "b.csv"), *command[3:]])
    again = stack_of(tmp_path / "b.csv", "columns")
    assert (again.fields["v"].coords["time"].values == DAYS).all()
    np.testing.assert_allclose(again.fields["v"].values[:, 3], plane(*again.points.T, 3), atol=1e-8)
    capsys.readouterr()
    assert not main([*command, "--no-over", "--smoothing", "1"])
    assert "stacked" not in capsys.readouterr().out


def test_the_filter_gives_a_component_for_each_step(tmp_path):
    long_table().to_csv(tmp_path / "a.csv", index=False)
    target = pv.PolyData([[0.3, 0.6, 0], [*XY[0], 0]])
    for source in (long_table(), pvrbf.read(tmp_path / "a.csv")):
        result = target.rbf_interpolate(source, over="date")
        np.testing.assert_allclose(result["v"][0], plane(0.3, 0.6, np.arange(4)), atol=1e-9)
        assert result.field_data["date"].tolist() == DAYS.strftime("%Y-%m-%d").tolist()
        assert result["station"][1] == "S0"


FORMS = ["%Y-%m-%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%d-%b-%y", "%B %d, %Y", "%Y%m%d"]


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.dates(pd.Timestamp("1931").date(), pd.Timestamp("2028").date()), st.sampled_from([*FORMS, "Excel"]))
def test_dates_in_any_form(first, form):
    days = pd.date_range(first, periods=4, freq="7D")  # one of them is past the 12th
    steps = (days - pd.Timestamp("1899-12-30")).days if form == "Excel" else days.strftime(form)
    steps = steps.astype(int) if form == "%Y%m%d" else steps
    assert (stack_of(long_table(steps=steps)).fields["v"].coords["date"].values == days).all()


def test_dates_in_several_columns_and_zones():
    table = long_table()
    parts = table.drop(columns="date").assign(Year=2024, Month="March", Day=table.date.dt.day)
    hours = parts.drop(columns=["Year", "Month", "Day"]).assign(
        date="11.03.2024", at=parts.Day.map("{}:30".format)
    )
    for over in (None, "time", ["Year", "Month", "Day"]):
        found = stack_of(parts, over)
        assert list(found.fields) == ["v"]
        assert (found.fields["v"].coords["time"].values == DAYS).all()
    assert str(stack_of(hours).fields["v"].coords["time"].values[1])[:16] == "2024-03-11T12:30"
    zoned = stack_of(long_table(steps=["2024-03-11T01:00+01:00", "2024-03-12T00:00:00Z"]))
    assert (zoned.fields["v"].coords["date"].values == DAYS[:2]).all()


def test_an_open_order_of_day_and_month_is_an_error_with_a_way_out(tmp_path):
    table = long_table(steps=["01/02/2024", "02/02/2024"])
    table.to_csv(tmp_path / "a.csv", index=False)
    with pytest.raises(ValueError, match=r"'01/02/2024' in 'date'.*dayfirst="):
        stack_of(table)
    for dayfirst, first in ((True, "2024-02-01"), (False, "2024-01-02")):
        found = stack_of(pvrbf.read(tmp_path / "a.csv", dayfirst=dayfirst))
        assert found.fields["v"].coords["date"].values[0] == np.datetime64(first)
    stated = stack_of(table.rename(columns={"date": "mon/day/yr"})).fields["v"]
    assert stated.coords["mon/day/yr"].values[0] == np.datetime64("2024-01-02")


def test_several_columns_make_several_dimensions():
    table = long_table()
    both = pd.concat([table.assign(species="pike", v=-table.v), table.assign(species="carp")])
    result = pvrbf.grid(both, over=["species", "date"], **NODES).v
    assert result.dims == ("species", "date", "y", "x")
    assert_planes(result.sel(species="carp"))
    assert_planes(-result.sel(species="pike"))
    with pytest.warns(pvrbf.DataWarning, match=r"'species' tells them apart.*over=\('date', 'species'\)"):
        stack_of(both)


@pytest.mark.parametrize(
    ("headings", "name", "dim", "steps"),
    [
        (DAYS.strftime("%Y-%m-%d"), "values", "time", DAYS),
        (DAYS.strftime("rain_%d.%m.%Y"), "rain", "time", DAYS),
        (DAYS.strftime("X%Y.%m.%d"), "values", "time", DAYS),
        (range(2001, 2005), "values", "year", range(2001, 2005)),
        (["T 5m", "T 10m", "T 50m", "T 100m"], "T", "column", [5, 10, 50, 100]),
        (["Jan", "Feb", "Mar", "Apr"], "values", "column", ["Jan", "Feb", "Mar", "Apr"]),
    ],
)
def test_a_column_for_each_step(headings, name, dim, steps):
    wide = long_table(steps=headings).pivot(index=["x", "y"], columns="date", values="v")[list(headings)]
    result = pvrbf.grid(wide, over="columns", **NODES)
    assert list(result) == [name]
    assert (result[dim].values == np.array(steps)).all()
    assert_planes(result[name])


def test_a_wide_stack_takes_its_name_from_scalars_and_leaves_other_columns_alone():
    wide = long_table().pivot(index=["x", "y"], columns="date", values="v").assign(elevation=5.0)
    assert {name: f.dims for name, f in stack_of(wide, "columns").fields.items()} == {
        "elevation": (),
        "values": ("time",),
    }
    assert list(stack_of(wide, "columns", "rain").fields) == ["rain"]


def test_each_slice_has_its_own_character():
    def field(x, y, step):
        return wavy(x, y, 0) * [0, 1, 1000, 1, 1][step]

    table = long_table(steps=range(5), field=field)
    table = table[~table.date.isin([1, 2]) | ~(table.station.str[1:].astype(int) % 7).isin([1, 2])]
    table = table[(table.date < 3) | table.station.isin(["S0", "S1"])]
    table = pd.concat([table, pd.DataFrame({"date": 0, "x": XY[0, :1], "y": XY[0, 1:], "v": 0.0})])
    with pytest.warns(pvrbf.DataWarning, match="2 of the 5 slices of 'v'.*date 3") as caught:
        result = pvrbf.grid(table, "v", over="date", error=True, region=(0.2, 0.8, 0.2, 0.8), shape=(9, 9))
    assert len(caught) == 1
    assert not result.v[0].any()
    assert not result.v_std[0].any()
    assert result.v[3:].isnull().all()
    np.testing.assert_allclose(result.v_std[2], 1000 * result.v_std[1], rtol=1e-3)
    # The dry day, which has the most stations, must not choose the storm's model.
    assert abs(result.v[2] / 1000 - wavy(result.x, result.y, 0)).max() < 0.05  # a thin plate errs by 0.13


def test_smoothing_and_limits_follow_their_rows():
    table = long_table(field=wavy)
    table["sigma"] = np.random.default_rng(1).uniform(0.01, 0.3, len(table))
    options = NODES | {"kernel": pvrbf.kernels.Gaussian(0.5)}
    alone = pvrbf.grid(table[table.date == DAYS[2]], "v", smoothing="sigma", **options).v
    stacked = pvrbf.grid(table, "v", smoothing="sigma", **options).v
    np.testing.assert_allclose(stacked[2], alone, atol=1e-9)
    given = pvrbf.grid(table, "v", smoothing=table.sigma.to_numpy(), **options).v
    np.testing.assert_allclose(given, stacked, atol=1e-9)
    field = stack_of(table.assign(v=[*table.v[:-1].astype(str), "<0.5"]), scalars="v").fields["v"]
    assert (field.values[field.censored == -1].tolist(), field.censored[:, 3].sum()) == ([0.5], -1)


def test_labels_are_chosen_within_each_slice():
    table = long_table(field=lambda x, y, step: "wet" if step % 2 else "dry")
    table = table[(table.date == DAYS[0]) == (table.x < 0.3)]  # no station has every date
    assert (
        pvrbf.grid(table, "v", over="date", shape=(2, 2)).v.values.T == ["dry", "wet", "dry", "wet"]
    ).all()


def casts(name):
    depths = np.sort(np.random.default_rng(2).uniform(0, 100, (len(XY), 6)))
    table = pd.DataFrame({"x": XY[:, 0].repeat(6), "y": XY[:, 1].repeat(6), name: depths.ravel()})
    return table.assign(v=20 - table[name] / 10)


POOLED = {
    "depth": casts("depth"),
    "syvyys": casts("syvyys"),
    "level": long_table("level", [850, 500]),
    "run": long_table("run", ["a", "b"]),
    "time": long_table("time").assign(time=lambda t: t.time + pd.to_timedelta(t.index, "s")),
    "sample": pd.DataFrame({"x": [*XY[:, 0], XY[0, 0]], "y": [*XY[:, 1], XY[0, 1]], "sample": range(25)}),
}


@pytest.mark.parametrize("name", POOLED)
def test_one_warning_names_what_tells_rows_apart(name):
    table = POOLED[name].assign(v=lambda t: t.get("v", np.sin(t.index)))
    with pytest.warns(pvrbf.DataWarning, match=f"{name!r} tells them apart.*over={name!r}") as caught:
        assert not stack_of(table).fields["v"].dims
    assert len(caught) == 1
    assert ("coords=" in str(caught[0].message)) == (name not in ("run", "time"))
    assert len(stack_of(table, False).points) == len(table)


def test_tracks_and_plain_repeats_stay_one_map_in_silence():
    track = pd.DataFrame(np.vstack([XY, XY[:3]]), columns=["x", "y"]).assign(v=range(27))
    track["time"] = pd.date_range("2024", periods=27, freq="min")
    repeats = long_table(field=wavy).drop(columns="date").assign(w=lambda t: t.v**2)
    for table in (track, repeats, long_table(steps=DAYS[:1])):
        assert not stack_of(table).fields["v"].dims


@pytest.mark.filterwarnings("ignore:.*fewer than")
@pytest.mark.parametrize("days", [2, 3, 4, 6, 8, 12, 24])
def test_revisits_are_stacked_or_named_however_many_days_a_round_takes(days, recwarn):
    table = pd.DataFrame(np.vstack([XY, XY]), columns=["x", "y"]).assign(v=range(48))
    table["date"] = DAYS[0] + pd.to_timedelta(table.index // (48 // days), "D")
    stacked = bool(stack_of(table).fields["v"].dims)
    assert stacked != any("'date' tells them apart" in str(each.message) for each in recwarn)


@pytest.mark.parametrize(
    ("source", "over", "cause"),
    [
        (long_table(), "dat", "Did you mean 'date'"),
        (long_table(), "x", "also a coordinate"),
        (long_table(), True, "name of a column"),
        (long_table(), "columns", "several columns"),
        (casts("depth"), "depth", "no slice has values at 3 stations.*coords="),
        (long_table(steps=["13/01/2024", "01/13/2024"]), "date", "in one order"),
        (long_table(steps=["2024-02-30", "2024-03-01"]), "date", "'2024-02-30' in 'date' is no date"),
        (pv.Sphere().elevation(), "Elevation", "not a mesh"),
    ],
)
def test_a_wrong_over_is_named(source, over, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        pvrbf.grid(source, over=over)


def test_rows_without_a_step_or_a_value_are_counted():
    table = long_table()
    with pytest.warns(pvrbf.DataWarning, match="2 of 8. rows have no 'date'"):
        assert_planes(pvrbf.grid(table.assign(date=table.date.mask(table.index < 2)), **NODES).v)
    with pytest.warns(pvrbf.DataWarning, match=r"missing \(2 of 'v'\)") as caught:
        assert_planes(pvrbf.grid(table.assign(v=table.v.mask(table.index < 2)), **NODES).v)
    assert len(caught) == 1


def test_tiles_do_not_pool_dates_without_a_word():
    with pytest.raises(ValueError, match="tiles make one map"):
        pvrbf.grid(long_table(), "v", over="date", tiles=100)
    with pytest.raises(pvrbf.DataWarning, match="'date' tells them apart"):
        pvrbf.grid(long_table(), "v", tiles=100)
    with pytest.raises(ValueError, match="detection limits"):
        pvrbf.grid(long_table().assign(v="<1"), "v", tiles=100)
