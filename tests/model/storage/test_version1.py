"""Files of each version of the format, and what their models answered when they were saved.

Never write them again: they stand for the files that users hold. A new kind gets a new file.
"""

import json
from dataclasses import replace
from pathlib import Path
from zipfile import ZipFile

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pvrbf
from pvrbf.model.storage import KINDS
from tests.model.storage.cases import FUNCTIONS, Case

FILES = sorted(Path(__file__).parent.glob("version*/*.rbf"))


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_it_answers_as_it_did(path):
    with np.load(path.with_suffix(".npz")) as file:
        expected = dict(file)
    model = pvrbf.load(path, FUNCTIONS)
    answers = replace(Case(), targets=expected.pop("targets"), drift=expected.pop("drift", None)).answers(
        model
    )
    # These are estimates that are made anew from the data, by methods that may improve.
    estimates = {"std"} if model.report.error_form == "exact" else {"std", "power", "loo_residuals"}
    for name, then in expected.items():
        if name in estimates:
            assert 1 / 3 < np.linalg.norm(answers[name]) / np.linalg.norm(then) < 3, name
        else:
            assert_allclose(answers[name], then, rtol=0, atol=1e-6 * np.nanmax(abs(then)), err_msg=name)


def test_every_kind_is_in_some_file():
    found = set()
    for path in FILES:
        with ZipFile(path) as archive:
            json.loads(archive.read("model.json"), object_hook=lambda node: found.add(node.get("kind")))
            assert f"version{json.loads(archive.read('model.json'))['version']}" == path.parent.name
    assert found - {None} == {kind.name for kind in KINDS}
