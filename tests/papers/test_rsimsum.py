"""`performance` against what R's rsimsum prints in its vignette "Simulating a simulation study".

The vignette gives its seed, so its 400 trials can be drawn again, and fitted with our exponential and Cox models.
"""

import numpy as np
import pandas as pd
import pytest

from simstudy import performance
from simstudy.papers.morris_white_crowther_2019 import cox, exponential
from simstudy.papers.morris_white_crowther_2019.design import TrialData

from r_random import RandomR

# summary(simsum(relhaz, "theta", se = "se", true = -0.5, methodvar = "model", ref = "Cox", by = c("n", "baseline")))
# The value and its Monte Carlo error, for these rows:
ROWS = [(50, 1.0, "cox"), (50, 1.5, "exponential"), (250, 1.0, "exponential"), (250, 1.5, "cox")]
PRINTED = {
    "bias": [(0.0215, 0.0328), (0.1509, 0.0204), (-0.0214, 0.0151), (-0.0120, 0.0133)],
    "empirical_se": [(0.3285, 0.0233), (0.2041, 0.0145), (0.1506, 0.0107), (0.1333, 0.0095)],
    "relative_precision": [(0, 0), (132.7958, 16.4433), (-2.3839, 3.0501), (0, 0)],
    "mse": [(0.1073, 0.0149), (0.0640, 0.0083), (0.0229, 0.0028), (0.0177, 0.0027)],
    "model_se": [(0.3185, 0.0013), (0.2888, 0.0005), (0.1381, 0.0002), (0.1320, 0.0002)],
    "coverage": [(0.95, 0.0218), (0.99, 0.0099), (0.92, 0.0271), (0.94, 0.0237)],
    "bias_eliminated_coverage": [(0.95, 0.0218), (1, 0), (0.94, 0.0237), (0.95, 0.0218)],
    "power": [(0.36, 0.0480), (0.09, 0.0286), (0.99, 0.0099), (0.97, 0.0171)],
    # Before version 0.12.0, which corrected them, rsimsum printed errors 0.25% smaller for this measure.
    "relative_error_se": [(-3.0493, 6.9011), (41.4993, 10.0594), (-8.3339, 6.5160), (-0.9728, 7.0397)],
}
DAY = 1 / 365.242


@pytest.fixture(scope="module")
def ours():
    random = RandomR(755353002)
    rows = []
    for n, shape in [(50, 1.0), (250, 1.0), (50, 1.5), (250, 1.5)]:
        for replicate in range(100):
            treated = random.coin(n)
            death = (-np.log(random.uniform(n)) / (0.5 * np.exp(-0.5 * treated))) ** (1 / shape)
            first_day = death < DAY
            death[first_day] = DAY + 1e-4 * random.normal(first_day.sum())
            data = TrialData(np.minimum(death, 5), death < 5, treated)
            cell = {"n": n, "shape": shape, "replicate": replicate}
            rows += [cell | {"method": model.__name__} | model(data) for model in (cox, exponential)]
    table = performance(
        pd.DataFrame(rows), truth=-0.5, factors=["n", "shape"], baseline="cox", monte_carlo_errors="morris"
    )
    return table.set_index(["measure", "n", "shape", "method"]).sort_index()


@pytest.mark.parametrize("measure", PRINTED)
def test_each_measure_and_its_error_to_every_printed_digit(ours, measure):
    found = ours.loc[measure].loc[ROWS, ["value", "se"]]
    np.testing.assert_allclose(found, PRINTED[measure], rtol=0, atol=0.51e-4)
