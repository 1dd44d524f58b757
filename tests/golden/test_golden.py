"""The released interface and its results. Saved models of the release are in tests/model/storage."""

import json
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pvrbf
from tests.golden import record

RELEASED = json.loads((record.FOLDER / "interface.json").read_text("utf-8"))


def test_every_released_call_still_works():
    now = record.signatures()
    for path, released in RELEASED["signatures"].items():
        assert path in now
        for position, parameter in enumerate(released):
            if parameter[0].startswith("_"):
                continue
            assert parameter in now[path], f"{path} has lost or changed {parameter}"
            if parameter[1].startswith("POSITIONAL"):
                assert now[path][position] == parameter, f"{path} has moved {parameter}"
        for name, kind, default in now[path] if released else ():
            optional = default is not None or kind.startswith("VAR")
            assert optional or [name, kind, default] in released, f"{path} now needs {name}"


@pytest.mark.parametrize("command", record.COMMANDS)
def test_every_released_flag_is_still_there(command):
    assert set(RELEASED["flags"][command]) <= set(record.flags(command))


@pytest.mark.parametrize("name", record.RESULTS)
def test_results_are_the_released_ones(name):
    with np.load(record.FOLDER / "results" / f"{name}.npz") as file:
        for now, then in zip(record.RESULTS[name](), file.values(), strict=True):
            assert_allclose(np.asarray(now, float), then, rtol=0, atol=1e-5 * np.abs(then).max())


def test_public_objects_pickle():
    model = pvrbf.fit(record.PLANE, record.TABLE.f, anisotropy=pvrbf.Anisotropy(ratio=0.5))
    transfer = pvrbf.Transfer(record.PLANE, record.PROBES)
    copies = pickle.loads(pickle.dumps((model, transfer)))
    assert_array_equal(copies[0](record.PROBES), model(record.PROBES))
    assert_array_equal(copies[1](record.TABLE.f), transfer(record.TABLE.f))
