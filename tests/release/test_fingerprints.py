"""The hashes that earlier releases stored for users' code can still be computed."""

import json
import runpy
import shutil
import sys
from pathlib import Path

import pytest

from simstudy.compat.fingerprints import released_identity, released_model_hash, released_reach
from simstudy.study.usercode.functions import Function
from simstudy.study.usercode.loading import importable, imported
from simstudy.study.usercode.r import RFunction

DATA = Path(__file__).parents[1] / "data"
pytestmark = pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="those hashes are of Python 3.11's bytecode")


def stored(folder):
    return json.loads((DATA / folder / "study.json").read_text(encoding="utf-8"))["meaning"]


@pytest.mark.parametrize("release", ["format2", "release2"])
def test_generators_and_methods(release):
    meaning = stored(f"{release}/estimands")
    with importable(str(DATA / release)):
        for entry in (meaning["generate"], *meaning["methods"].values()):
            found = [released_identity(Function.in_python(entry["given"])), released_reach(entry["parameters"])]
            assert found == entry["makings"]["reach"][:2]


def test_an_estimator_that_is_a_function():
    line = runpy.run_path(str(DATA / "release2/own_code.py"))["line"]
    assert released_reach(line) == stored("release2/curves")["estimators"]["line"]["makings"]["code"]


def test_an_estimator_that_is_a_class(monkeypatch):
    monkeypatch.delitem(sys.modules, "own", raising=False)
    monkeypatch.setattr("simstudy.compat.fingerprints.package_version", {"sklearn": "1.9.1"}.get)
    estimators = stored("release1/own_code")["estimators"]
    with importable(str(DATA / "release1")):
        for name, target in {"linear": "own.WindowMean", "fragile": "own.Fragile"}.items():
            assert released_model_hash(imported(target)()) == estimators[name]["code"]
    del sys.modules["own"]


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_a_method_in_r(monkeypatch):
    call = RFunction.from_file(DATA / "release2/methods.R", "middle")
    versions = dict.fromkeys(call.package_versions(), "4.2.2")  # of the R that wrote the folder
    monkeypatch.setattr(RFunction, "package_versions", lambda self: versions)
    function = Function(call, (), False, None, None, "")
    assert released_identity(function) == stored("release2/in_r")["methods"]["middle"]["makings"]["reach"][0]
