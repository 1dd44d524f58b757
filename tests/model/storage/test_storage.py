import dataclasses
import importlib
import inspect
import io
import json
import pickle
import pkgutil
import zipfile
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import pvrbf
from pvrbf import kernels
from pvrbf.model.fits.interface import Fit
from pvrbf.model.storage import KINDS
from pvrbf.solvers.solver import Solver
from tests.model.storage.cases import CASES, FUNCTIONS, PLANE, TARGETS, VALUES, ridge

AT = TARGETS[:, :2]


@cache
def fitted(name):
    return CASES[name].model()


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.rbf"


@pytest.fixture
def saved(path):
    fitted("iterative").save(path)
    return path


def rewrite(path, change=lambda document: None, **replaced):
    with zipfile.ZipFile(path) as archive:
        entries = {name: archive.read(name) for name in archive.namelist()}
    document = json.loads(entries["model.json"])
    change(document)
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in (entries | {"model.json": json.dumps(document)} | replaced).items():
            archive.writestr(name, content)


def fit_of(document):
    return document["model"]["parts"][0]["fit"]


@pytest.mark.parametrize("name", CASES)
def test_a_loaded_model_is_the_same_without_a_solve(name, path, monkeypatch):
    model, case = fitted(name), CASES[name]
    model.save(path)
    with monkeypatch.context() as patch:
        patch.delattr(Solver, "solve")
        loaded = pvrbf.load(path, FUNCTIONS)
        assert_array_equal(loaded(case.targets, drift=case.drift), model(case.targets, drift=case.drift))
    before, after = case.answers(model), case.answers(loaded)
    assert after.keys() == before.keys()
    for key, expected in before.items():
        assert_allclose(after[key], expected, rtol=1e-11, atol=1e-13, err_msg=key, strict=True)
    assert len(repr(loaded).splitlines()) == len(repr(model).splitlines())
    loaded.save(again := path.with_name("again"))
    assert again.read_bytes() == path.read_bytes()


@pytest.mark.parametrize("name", ["iterative", "noise", "auto"])
def test_a_loaded_model_grows_and_pickles(name, path):
    fitted(name).save(path)
    noise = {"noise": 0.05} if name == "noise" else {}
    grown = [m.add(AT[:2], [0.9, 1.0], **noise) for m in (fitted(name), pvrbf.load(str(path)))]
    assert_allclose(pickle.loads(pickle.dumps(grown[1]))(AT), grown[0](AT), atol=1e-9)
    grown[1].save(path)
    assert_allclose(pvrbf.load(path).std(AT[2:]), grown[0].std(AT[2:]), rtol=1e-6)


def descendants(cls):
    return {each for child in cls.__subclasses__() for each in (child, *descendants(child))}


def test_every_fit_kernel_and_option_has_a_stored_form():
    for module in pkgutil.walk_packages(pvrbf.__path__, "pvrbf."):
        if module.name.split(".")[1] in ("model", "kernels", "bases", "surface", "diagnostics"):
            importlib.import_module(module.name)
    ours = {
        c for base in (Fit, kernels.Kernel) for c in descendants(base) if c.__module__.startswith("pvrbf.")
    }
    bases = {kernels.RadialKernel, kernels.Wendland.__base__}
    assert {c for c in ours - bases if not inspect.isabstract(c)} - {kind.cls for kind in KINDS} == set()
    members = {kind.cls: set(kind.members) for kind in KINDS}
    for cls, of_a_run in ((pvrbf.Options, {"workers", "progress_bar"}), (pvrbf.Report, set())):
        assert {field.name for field in dataclasses.fields(cls)} - of_a_run == members[cls]


def test_the_manual_names_every_kind_and_member():
    lines = (Path(__file__).parents[3] / "docs" / "saved-models.md").read_text("utf-8").splitlines()
    for kind in KINDS:
        (row,) = (line for line in lines if line.startswith("| `") and f"`{kind.name}`" in line.split("|")[1])
        assert [name for name in kind.members if f"`{name}`" not in row] == [], kind.name


def test_the_file_can_be_evaluated_from_the_manual_alone(path):
    case = CASES["thin_plate"]
    fitted("thin_plate").save(path)
    with np.load(path) as file:
        fit = json.loads(file["model.json"], object_hook=lambda n: file[n["array"]] if "array" in n else n)
    fit = fit_of(fit)
    space, frame = fit["space"], fit["space"]["frame"]
    u, centres = (
        (x - frame["centre"]) @ frame["transform"]
        for x in (case.targets, fit["data"]["observed"]["locations"])
    )
    r = np.linalg.norm(u[:, None] - centres, axis=2)
    kernel = (r / space["kernel"]["scale"]) ** 2 * np.log(r / frame["extent"])
    constant = np.ones((len(u), 1))
    drift = np.c_[constant, np.c_[constant, u / frame["extent"]] @ space["recurrences"][0]] @ space["mixing"]
    values = kernel @ (fit["factors"][:, None] * fit["coefficients"]) + drift @ fit["drift_coefficients"]
    assert_allclose(values[:, 0], fitted("thin_plate")(case.targets), atol=1e-10)


class TestFunctions:
    def test_the_message_says_how_to_supply_them(self, path):
        fitted("drift").save(path)
        for functions in ((), {"other": ridge}, [ridge, ridge], {"ridge": 3}):
            with pytest.raises(ValueError, match=r"'ridge' \(.*drift.*functions=\{'ridge': \.\.\.\}"):
                pvrbf.load(path, functions)

    def test_by_name_by_order_or_alone(self, path):
        first, second = (lambda x: x[:, 0] ** 3), (lambda x: np.cos(5 * x[:, 1]))
        model = pvrbf.fit(PLANE, VALUES, drift=[first, second])
        model.save(path)
        for functions in ([first, second], {"lambda_2": second, "lambda": first}):
            assert_array_equal(pvrbf.load(path, functions)(AT), model(AT))
        with pytest.raises(ValueError, match="the very ones"):
            pvrbf.load(path, [second, first])
        pvrbf.fit(PLANE, VALUES, drift=first).save(path)
        assert pvrbf.load(path, first).report.options["drift"] == (first,)

    @pytest.mark.parametrize(
        ("function", "words"), [(np.cos, "the very ones"), (len, "with these functions")]
    )
    def test_another_function_is_noticed(self, path, function, words):
        fitted("own_radial").save(path)
        with pytest.raises(ValueError, match=words):
            pvrbf.load(path, function)

    def test_a_kernel_of_the_users_own_class_is_supplied_like_a_function(self, path):
        class Mine(kernels.Gaussian):
            pass

        model = pvrbf.fit(PLANE, VALUES, kernel=Mine(0.3))
        model.save(path)
        assert_array_equal(pvrbf.load(path, {"Mine": Mine(0.3)})(AT), model(AT))

    def test_a_name_in_the_file_is_only_a_label(self, path):
        pvrbf.fit(PLANE, VALUES, drift=np.sin).save(path)
        with pytest.raises(ValueError, match="Supply them again"):
            pvrbf.load(path)


class TestBadFiles:
    @pytest.mark.parametrize("content", [b"", b"x,y,z\n1,2,3\n", pickle.dumps([1, 2]), b"PK"])
    def test_foreign(self, path, content):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="is not a saved pvrbf model"):
            pvrbf.load(path)

    def test_foreign_archives(self, saved):
        rewrite(saved, lambda document: document.update(format="layers"))
        np.savez(other := saved.with_suffix(".npz"), a=[1])
        for path in (saved, other):
            with pytest.raises(ValueError, match="is not a saved pvrbf model"):
                pvrbf.load(path)

    def test_absent(self, path):
        with pytest.raises(FileNotFoundError, match=r"model\.rbf"):
            pvrbf.load(path)

    @pytest.mark.parametrize("share", [0.01, 0.5, 0.999])
    def test_cut_short(self, saved, share):
        saved.write_bytes(saved.read_bytes()[: int(share * saved.stat().st_size)])
        with pytest.raises(ValueError, match="damaged or cut short"):
            pvrbf.load(saved)

    @given(st.lists(st.tuples(st.floats(0, 0.9999), st.integers(0, 7)), min_size=12, max_size=12))
    def test_a_flipped_bit_is_found_or_harmless(self, tmp_path_factory, flips):
        fitted("noise").save(path := tmp_path_factory.mktemp("bits") / "model")
        whole = path.read_bytes()
        for share, bit in flips:
            content = bytearray(whole)
            content[int(share * len(whole))] ^= 1 << bit
            path.write_bytes(content)
            try:
                outcome = pvrbf.load(path)(AT).tolist()
            except ValueError as error:
                outcome = "damaged" in str(error) or "not a saved" in str(error)
            assert outcome in (True, fitted("noise")(AT).tolist())

    @pytest.mark.parametrize(
        "change",
        [
            lambda document: document.update(version=3),
            lambda document: fit_of(document)["space"].update(kernel={"kind": "bessel"}),
            lambda document: fit_of(document)["space"]["kernel"].update(taper=2),
        ],
    )
    def test_newer(self, saved, change):
        rewrite(saved, change)
        rewrite(saved, lambda document: document.update(written_by="pvrbf 9.0"))
        with pytest.raises(ValueError, match=r"newer than .* Upgrade to pvrbf 9\.0"):
            pvrbf.load(saved)

    @pytest.mark.parametrize(
        "change",
        [
            lambda document: document.update(model=3),
            lambda document: document.pop("functions"),
            lambda document: fit_of(document).pop("data"),
            lambda document: fit_of(document).update(coefficients=fit_of(document)["drift_coefficients"]),
            lambda document: fit_of(document)["space"]["kernel"].update(exponent=-1),
        ],
    )
    def test_inconsistent(self, saved, change):
        rewrite(saved, change)
        with pytest.raises(ValueError, match="damaged"):
            pvrbf.load(saved)

    def test_an_array_of_objects_is_not_unpickled(self, saved):
        np.save(entry := io.BytesIO(), np.array([{}]))
        rewrite(saved, **{"0.npy": entry.getvalue()})
        with pytest.raises(ValueError, match=r"damaged.*allow_pickle"):
            pvrbf.load(saved)


def test_an_interrupted_save_leaves_the_old_file(saved, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    before = saved.read_bytes()
    monkeypatch.setattr(np.lib.format, "write_array", interrupt)
    with pytest.raises(KeyboardInterrupt):
        fitted("line").save(saved)
    assert list(saved.parent.iterdir()) == [saved]
    assert saved.read_bytes() == before


def test_a_folder_is_no_place(tmp_path):
    with pytest.raises(ValueError, match="it is a folder"):
        fitted("line").save(tmp_path)
    with pytest.raises(ValueError, match="does not exist"):
        fitted("line").save(tmp_path / "absent" / "model")
