"""The loader that keeps what it has parsed gives the configs that Hydra's own loader gives."""

import shutil

import pytest
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra.types import RunMode
from omegaconf import OmegaConf

from simstudy.study.config import composition


@pytest.mark.parametrize(
    ("experiment", "overrides"),
    [
        (None, ["regressions.sine.formula=x", "~regions.interior"]),
        (None, ["regressions=[sine]"]),
        ("quick", ["hydra/launcher=submitit_local", "seed=1"]),
        ("morris_white_crowther_2019", []),
    ],
)
def test_it_agrees_with_hydra(experiment, overrides):
    chosen = [f"experiment={composition.register(experiment)}"] if experiment else []
    with composition.hydra_application() as application:
        loaders = [application.config_loader, ConfigLoaderImpl(application.config_loader.get_search_path())]
        for lines in ([*chosen, *overrides], chosen):  # the first must leave no trace in the second
            ours, hydras = (loader.load_configuration("config", lines, RunMode.RUN) for loader in loaders)
            assert OmegaConf.to_yaml(ours) == OmegaConf.to_yaml(hydras)


def test_a_users_files_are_read_again(here):
    (here / "regressions").mkdir()
    for number in (1, 2):
        (here / "mine.yaml").write_text(f"seed: {number}")
        (here / "regressions/flat.yaml").write_text(f"flat: {number}")
        assert composition.compose_experiment("mine.yaml").seed == number
        assert composition.compose(["regressions=[flat]"], [here]).regressions.flat == number


def test_an_edit_to_conf_is_noticed(here, monkeypatch):
    shutil.copytree(composition.CONF, here / "conf")
    monkeypatch.setattr(composition, "CONF", here / "conf")
    for formula in ("x", "2 * x"):
        (here / "conf/regressions/sine.yaml").write_text(f"sine: {{formula: {formula}}}")
        assert composition.compose([]).regressions.sine.formula == formula
