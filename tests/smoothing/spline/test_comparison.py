"""The studies of `Smoother`: their arithmetic, and a corner of each."""

import numpy as np
import pandas as pd
import pytest

from simstudy import run
from simstudy.papers import smoothers
from simstudy.papers.smoothers.ratios import cell_ratios, geometric_mean
from simstudy.papers.smoothers.samples import OTHER_NOISE, sample

METHODS = "simstudy.papers.smoothers.methods"


def test_ratios_use_only_the_replicates_where_both_succeeded():
    keys = pd.DataFrame({"curve": list("aaabbb"), "design": "uniform", "n": 9, "noise": 1, "replicate": [0, 1, 2] * 2})
    cells = cell_ratios(keys.assign(estimate=[1, 3, np.nan, 4, 8, 12]), keys.assign(estimate=[4, 4, 50, 1, 2, 3]))
    # Cell a has the ratio 2/4, and relative errors ∓1/2, whose standard error is 1/2. Cell b has 4, exactly.
    assert geometric_mean(cells) == pytest.approx((np.sqrt(2), np.sqrt(2) * 0.5 / 2))


@pytest.mark.parametrize("design", OTHER_NOISE)
def test_the_target_is_the_mean_of_y_under_other_noise(design):
    rng = np.random.default_rng(0)
    samples = [sample(rng, "wave", design, 10, 0.4) for _ in range(300)]
    errors = np.concatenate([data["new"] - data["target"] for data in samples])
    assert abs(errors.mean()) < 3 * errors.std() / np.sqrt(len(errors))


def test_a_corner_of_the_comparison(tmp_path, no_report):
    results = run(
        generate="simstudy.papers.smoothers.samples.sample",
        factors=[
            {"curve": ["two peaks", "Runge"], "design": "unequal noise", "n": 200, "noise": 0.4},
            {"curve": "MASS/mcycle accel~times", "design": "real", "n": 600, "noise": 0},
        ],
        # The report needs a baseline with a band, and R is not at hand.
        methods={
            "smoother": f"{METHODS}.smoother",
            "plain_spline": f"{METHODS}.smoother",
            "local_linear": f"{METHODS}.local_linear",
        },
        replicates=6,
        backend="threading",
        workers=1,
        out=tmp_path,
    )
    ratio = smoothers.accuracy(results).set_index(["method", "design"]).ratio
    assert ratio["smoother"].tolist() == [1, 1]
    assert ratio["local_linear", "unequal noise"] > 1
    assert smoothers.real_data(results).data.tolist() == ["MASS/mcycle accel~times"]
    assert smoothers.bands(results).pointwise.item() == pytest.approx(0.95, abs=0.05)
    assert len(smoothers.accuracy_figure(results).axes[0].get_yticks()) == 2


def test_a_corner_of_the_options(tmp_path, no_report):
    row = {"curve": "wave", "design": "uniform", "n": 100, "noise": 0.4, "response": "normal"}
    factors = [row | {"option": ["none", "robust"], "outliers": ["none", "above"]}]
    results = run("smoother_options", factors=factors, replicates=4, backend="threading", workers=1, out=tmp_path)
    ratio = smoothers.option_errors(results).set_index(["option", "outliers"]).ratio
    assert ratio["robust", "above"] < 1.5 < ratio["none", "above"]
    assert smoothers.option_bands(results).query("outliers == 'above'").flagged.min() == 1
