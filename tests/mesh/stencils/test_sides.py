import numpy as np
import pytest
import pyvista as pv
from numpy.testing import assert_allclose, assert_array_equal

import pvrbf
from tests.mesh.meshes import (
    boundary_layer,
    box,
    by_stencils,
    centres,
    cloud,
    halves,
    linear,
    rms,
    slab,
    smooth,
    sphere,
    wing,
)


def sheets(n, low, high):
    """Two squares that face away from each other, with "u" linear on each."""
    parts = [slab(*[np.linspace(0, 1, n)] * 2, [z]).extract_surface(algorithm=None) for z in (low, high)]
    for sign, part in zip((-1, 1), parts, strict=True):
        part.clear_data()
        part["u"] = sign * (1 + part.points[:, 0])
    return parts[0].flip_faces().append_polydata(parts[1])


@pytest.mark.parametrize(("depth", "bend"), [((0.0,), 0), ((0, 0.1, 0.2), 0), ((0.0,), 0.1)])
@pytest.mark.parametrize("simplices", [False, True])
def test_a_crack_is_exact(depth, bend, simplices):
    source, target = halves(7, 12, depth, bend), halves(16, 29, depth, bend)
    out = by_stencils(target, source.triangulate() if simplices else source, categorical="side")
    assert_allclose(out["u"], target["u"], atol=1e-11)
    assert_array_equal(out["side"], target["side"])


def test_cell_data_and_loads_stay_on_their_side(rng):
    source, target = halves(7, 12), halves(11, 9)
    coarse, fine = source.point_data_to_cell_data(), target.point_data_to_cell_data()
    assert_allclose(by_stencils(fine, coarse, "u")["u"], fine["u"], atol=1e-11)
    loads = rng.random(source.n_points)
    shared = pvrbf.Transfer(source, target, local=True, conserve=True)(loads)
    assert_allclose(np.bincount(target["side"], shared), np.bincount(source["side"], loads))


@pytest.mark.parametrize("width", [0, 1e-3])
def test_a_slit_that_ends_inside_the_mesh(width, rng):
    def opening(points, upper):
        radius, angle = np.hypot(*points[:, :2].T), np.abs(np.arctan2(points[:, 1], points[:, 0]))
        return np.sqrt(radius) * np.sin(angle / 2) * np.where(upper, 1, -1)

    x, parts = np.linspace(-1, 1, 21), []
    for sign in (1, -1):
        part = slab(x, sign * x[10:])
        part["u"] = opening(part.points, sign > 0)
        part.points[:, 1] = part.points[:, 1] + sign * (width + 1e-15) * (part.points[:, 0] < -0.05)
        parts.append(part)
    source = pv.MultiBlock(parts).combine(merge_points=True, tolerance=0.0)
    targets = np.column_stack([rng.uniform(-1, -0.11, 400), rng.uniform(2e-3, 0.1, 400), np.zeros(400)])
    assert_allclose(by_stencils(cloud(targets), source)["u"], opening(targets, True), atol=0.04)
    weights = pvrbf.Transfer(source, targets, local=True).to_sparse()
    assert not weights[:, (source["u"] < 0) & (source.points[:, 0] < -0.05)].nnz


@pytest.mark.parametrize("spoil", ["nothing", "source", "target", "faces"])
def test_a_thin_wing_whichever_way_its_normals_point(spoil, rng):
    source, target = wing(40, 40), wing(70, 66)
    with pytest.warns(pvrbf.AccuracyWarning, match="'p' differs.*local=True"):
        mixed = rms(target.rbf_interpolate(source)["p"] - target["p"])
    if spoil == "faces":
        faces = source.regular_faces.copy()
        faces[::3] = faces[::3, ::-1]
        source.regular_faces = faces
    source, target = (
        m.flip_faces() if spoil == n else m for n, m in (("source", source), ("target", target))
    )
    source["linear"] = linear(source.points)
    out = by_stencils(target, source)
    assert rms(out["p"] - target["p"]) < mixed / 20
    assert_allclose(out["linear"], linear(target.points), atol=1e-10)


def test_between_two_sheets_the_normals_decide():
    source, target = sheets(11, 0, 0.01), sheets(14, 0.006, 0.004)
    assert_allclose(by_stencils(target, source)["u"], target["u"], atol=1e-11)
    points = cloud(target.points)
    assert_allclose(by_stencils(points, source)["u"], -target["u"], atol=1e-11)
    points.point_data.active_normals = np.outer(np.sign(target["u"]), [0, 0, 1.0])
    assert_allclose(by_stencils(points, source)["u"], target["u"], atol=1e-11)


def test_the_faces_of_a_thin_box():
    source = pv.Box((0, 1, 0, 1, 0, 0.01), level=9).triangulate()
    source["u"] = np.where(source.points[:, 2] > 0.005, 1.0, 0.0)
    top = slab(*[np.linspace(0.01, 0.99, 30)] * 2, [0.0115])
    assert_allclose(by_stencils(top, source)["u"], 1, atol=1e-11)


def test_a_hairpin_of_lines():
    x = np.linspace(0, 1, 11)
    line = pv.MultipleLines(np.column_stack([np.r_[x, x[::-1]], np.repeat([0, 0.01], 11), np.zeros(22)]))
    line["along"] = np.r_[x, 3 - x]
    targets = np.column_stack([np.linspace(0, 0.88, 40), np.zeros((40, 2))])
    assert_allclose(by_stencils(cloud(targets), line)["along"], targets[:, 0], atol=1e-11)


def test_seams_of_blocks_and_of_loose_faces_change_nothing(rng):
    whole, target = box(9), cloud(rng.random((200, 3)))
    whole["f"] = smooth(whole.points)
    blocks = pv.MultiBlock([whole.extract_subset((i, i + 4, 0, 8, 0, 8)) for i in (0, 4)])
    assert_allclose(by_stencils(target, blocks)["f"], by_stencils(target, whole)["f"], atol=1e-10)
    ball, target = sphere(2), sphere(3).rotate_x(10).rotate_y(7)
    ball.points = ball.points.astype(np.float32).astype(float)
    ball["f"] = smooth(ball.points)
    loose = ball.separate_cells()
    assert_allclose(by_stencils(target, loose, "f")["f"], by_stencils(target, ball)["f"], atol=1e-10)
    values = loose.point_data.pop("f")
    assert_allclose(
        pvrbf.Transfer(loose, target, local=True) @ values, by_stencils(target, ball)["f"], atol=1e-10
    )


@pytest.mark.parametrize("start", [0, 1])
def test_a_crack_that_opens_after_the_transfer_was_built(start):
    source, target = halves(7, 12), halves(11, 9)
    later, source["u"] = source["u"].copy(), start * smooth(source.points)
    transfer = pvrbf.Transfer(source, target, local=True)
    assert transfer.report.details["seams"] == f"{start} closed, {1 - start} open"
    assert_allclose(transfer(later), target["u"], atol=1e-11)


def test_the_global_fit_warns_of_a_crack_and_of_close_sheets(carry):
    with pytest.warns(pvrbf.DataWarning, match="11 positions are repeated.*local=True"):
        carry(halves(5, 5), halves(7, 12), "u")
    with pytest.warns(pvrbf.AccuracyWarning, match="closer than their spacing.*local=True"):
        carry(box(3), sheets(11, 0, 0.01), "u")


def test_the_global_fit_is_silent_where_nothing_is_mixed(rng):
    for source in (wing(30, 30), halves(7, 12), sheets(11, 0, 0.01), boundary_layer(15, 20)):
        source["f"], source["linear"] = smooth(source.points), linear(source.points)
        pvrbf.interpolate(cloud(source.points[::7]), source, ["f", "linear"])
    for source in (box(9), sphere(3), sheets(11, 0, 0.5)):
        source["noise"], source["step"] = rng.random(source.n_points), np.sign(source.points[:, 2] - 0.3)
        pvrbf.interpolate(cloud(source.points[::7]), source, ["noise", "step"])


@pytest.mark.parametrize("local", [False, True])
class TestBy:
    def test_points_are_fitted_with_their_own_label(self, local, carry):
        source, target = halves(7, 12), halves(11, 9)
        source, target = (
            cloud(m.points, u=m["u"], side=np.array(["oak", "tin"])[m["side"]]) for m in (source, target)
        )
        out = carry(target, source, by="side", local=local, error=True)
        assert_allclose(out["u"], target["u"], atol=1e-9)
        assert_array_equal(out["side"], target["side"])
        assert np.isfinite(out["rbf_power"]).all()

    def test_a_target_without_labels_gets_them_first(self, local, rng):
        source, target = halves(7, 12), cloud(halves(11, 9).cell_centers().points)
        out = target.rbf_interpolate(source, by="side", local=local)
        assert_array_equal(out["side"], target.points[:, 0] > 0.5)
        assert_allclose(out["u"], halves(11, 9).point_data_to_cell_data()["u"], atol=1e-9)

    @pytest.mark.parametrize("labelled", [False, True])
    def test_labels_on_cells_keep_a_kink_at_shared_nodes(self, local, labelled):
        source, target = box(7), box(11)
        for mesh in (source, target)[: 1 + labelled]:
            mesh.cell_data["material"] = np.where(centres(mesh)[:, 0] > 0.5, 7.0, 2.0)
        source["t"] = np.abs(source.points[:, 0] - 0.5)
        out = target.rbf_interpolate(source, by="material", local=local)
        assert_allclose(out["t"], np.abs(target.points[:, 0] - 0.5), atol=1e-9)
        assert_array_equal(out.cell_data["material"], np.where(centres(target)[:, 0] > 0.5, 7, 2))

    def test_the_operator_and_loads(self, local, rng):
        source, target = (cloud(m.points, side=m["side"]) for m in (halves(5, 6), halves(6, 7)))
        values, loads = rng.random(source.n_points), rng.random(target.n_points)
        transfer = pvrbf.Transfer(source, target, by="side", local=local)
        assert_allclose(transfer @ values, transfer(values), atol=1e-9)
        back = pvrbf.Transfer(target, source, by="side", local=local, conserve=True)(loads)
        assert_allclose(back, transfer.T @ loads, atol=1e-9)
        assert_allclose(np.bincount(source["side"], back), np.bincount(target["side"], loads))
        if local:
            assert_allclose(transfer.to_sparse() @ values, transfer @ values)

    def test_a_label_that_the_other_mesh_lacks(self, local):
        source, target = halves(5, 6), halves(6, 7)
        target["side"] *= 5
        with pytest.warns(pvrbf.DataWarning, match="42 targets have a 'side'"):
            out = target.rbf_interpolate(source, "u", by="side", local=local)
        assert_array_equal(out["vtkValidPointMask"], target["side"] == 0)
        assert_array_equal(np.isnan(out["u"]), target["side"] == 5)
        with pytest.raises(ValueError, match="side 1, so its total"):
            target.rbf_interpolate(source, "u", by="side", local=local, conserve=True)
        with pytest.raises(ValueError, match="Did you mean 'side'"):
            target.rbf_interpolate(source, by="sides", local=local)
