"""MacKinnon, Lockwood, Hoffman, West and Sheets (2002), A comparison of methods to test mediation: Table 6.

The model is M = aX + e₁ and Y = bM + e₂, with a = b. Each function works on a block of replicates at once.
"""

import numpy as np

from simstudy import Results
from simstudy.reporting import About, Claim, Comparison

__all__ = ["claims", "finding", "goodman", "product_of_z", "sample", "sobel"]

EFFECTS = {"zero": 0.0, "small": 0.14, "medium": 0.36, "large": 0.51}  # from the table's note
Paths = dict[str, np.ndarray]


def sample(rng: np.random.Generator, replicates: int, effect: str, n: int, reading: str) -> Paths:
    """The paths a and b and their standard errors, from regressing M on X, and Y on M and X."""
    size = EFFECTS[effect]
    coefficient = {"coefficients": size, "correlations": size / np.sqrt(1 - size**2)}[reading]
    draws = rng.normal(size=(3, replicates, n))
    x, e1, e2 = draws - draws.mean(axis=-1, keepdims=True)  # centring takes the place of the intercepts
    m = coefficient * x + e1
    y = coefficient * m + e2
    a, se_a, m_given_x = _regress(m, x, df=n - 2)
    _, _, y_given_x = _regress(y, x, df=n - 2)
    b, se_b, _ = _regress(y_given_x, m_given_x, df=n - 3)  # by the Frisch–Waugh theorem
    return {"a": a, "se_a": se_a, "b": b, "se_b": se_b}


def _regress(y: np.ndarray, x: np.ndarray, df: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's slope through the origin, its standard error, and the residuals."""
    sum_of_squares = np.sum(x**2, axis=-1)
    slope = np.sum(x * y, axis=-1) / sum_of_squares
    residuals = y - slope[:, None] * x
    return slope, np.sqrt(np.sum(residuals**2, axis=-1) / df / sum_of_squares), residuals


def sobel(paths: Paths, correction: int = 0) -> Paths:
    """The z test of ab. Aroian's version adds a term to Sobel's variance, and Goodman's subtracts it."""
    a, se_a, b, se_b = paths["a"], paths["se_a"], paths["b"], paths["se_b"]
    variance = (a * se_b) ** 2 + (b * se_a) ** 2 + correction * (se_a * se_b) ** 2
    return {"reject": np.where(variance > 0, (a * b) ** 2 > 1.959964**2 * variance, np.nan)}


def goodman(paths: Paths, negative_variance: str) -> Paths:
    """Goodman's test. A sample with a negative variance does not reject, or is left out as a failure."""
    reject = sobel(paths, correction=-1)["reject"]
    return {"reject": np.nan_to_num(reject) if negative_variance == "accept" else reject}


def product_of_z(paths: Paths) -> Paths:
    """The product of the two z statistics, against the 97.5% point of a product of two standard normals."""
    return {"reject": np.abs(paths["a"] / paths["se_a"] * paths["b"] / paths["se_b"]) > 2.181949}


def claims(results: Results) -> list[Claim]:
    """Which reading gives the published table

    A reading must agree with every entry. The single entries cannot tell the two rules for Goodman's test apart, so
    after seeing that we added a test of its mean rate when there is no effect.
    """
    found = []
    for (reading, negative), rows in results.published.groupby(["reading", "negative_variance"], sort=False):
        rule = {"accept": "does not reject", "omit": "is left out"}[str(negative)]
        statement = f"Table 6 is reproduced if the effects are {reading}, and a sample with a negative variance {rule}."
        disagreements = Comparison("", (~rows["agrees"]).sum(), measure="the number of entries that disagree", below=1)
        null = rows.query("method == 'goodman' and effect == 'zero'")
        se, their_se = np.sqrt((null[["se", "published_se"]] ** 2).mean() / len(null))
        mean = Comparison("", null["value"].mean(), se, agrees_with=null["published"].mean(), published_se=their_se)
        pooled = Claim("Goodman's mean rate with no effect agrees.", [mean]) if len(null) else None
        found.append(Claim(statement, [disagreements], alternative=pooled))
    return found


def finding(results: Results) -> About:
    """Name the readings that pass both tests."""
    held = [claim for claim in claims(results) if claim.verdict == "holds"]
    passed = [claim.statement for claim in held if not claim.alternative or claim.alternative.verdict == "holds"]
    if not passed:
        return About(finding="No reading of the paper reproduces Table 6.")
    others = " With the other rule, each entry agrees too, but Goodman's mean rate with no effect does not."
    return About(finding=" ".join(passed) + (others if len(held) > len(passed) else ""))
