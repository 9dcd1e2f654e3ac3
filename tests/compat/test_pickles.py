"""Kernel estimators that release 1.1.0 pickled must load, and give the numbers that they gave then."""

import pickle
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from sklearn.base import clone

from simstudy import HallTurlach, LocalPolynomial, VarianceReduced
from simstudy.compat.modules import MOVED_MODULES, MOVED_NAMES

pytestmark = pytest.mark.filterwarnings("ignore:Trying to unpickle", "ignore::simstudy.SmoothingWarning")
SURFACES = ["surface", "varying"]
CURVES = ["plug-in", "local bandwidth", "ridge", "own kernel", "reduced", "reduced auto", "choi hall"]
CURVES += ["density", "likelihood", "hazard"]


@pytest.fixture(scope="module")
def stored():
    return pickle.loads((Path(__file__).parents[1] / "data/release2/estimators.pickle").read_bytes())


@pytest.mark.parametrize("name", CURVES + SURFACES)
def test_a_fitted_estimator_predicts_as_it_did(stored, name):
    entry = stored[name]
    at = np.array(entry["at"])
    for model in (entry["model"], pickle.loads(pickle.dumps(entry["model"]))):
        np.testing.assert_allclose(model.predict(at), entry["fit"], rtol=1e-10)
        if name in CURVES:
            np.testing.assert_allclose(model.interval(at), entry["interval"], rtol=1e-10)


def test_an_unfitted_estimator_keeps_its_settings(stored):
    x = np.linspace(0, 1, 40) ** 3
    y = np.sin(5 * x) + 0.2 * np.cos(90 * x)
    found = clone(stored["unfitted"]["model"])
    assert found.base.sparse == HallTurlach(4)
    expected = VarianceReduced(LocalPolynomial(sparse=HallTurlach(4)))
    np.testing.assert_array_equal(found.fit(x, y).predict(x), expected.fit(x, y).predict(x))


def test_every_row_of_the_tables_leads_somewhere():
    for old, new in MOVED_MODULES.items():
        assert import_module(old).__name__ == old
        assert import_module(new).__name__ == new
    for old, new in MOVED_NAMES.items():
        assert look_up(old) is look_up(new)


def test_a_name_that_never_existed_is_an_attribute_error():
    assert not hasattr(import_module("simstudy.smoothing.polynomial"), "NoSuchClass")


def look_up(path):
    module, _, name = path.rpartition(".")
    return getattr(import_module(module), name)
