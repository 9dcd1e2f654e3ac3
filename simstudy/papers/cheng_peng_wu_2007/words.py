"""The paper's terms, as its pages explain and show them."""

from typing import Any

from simstudy.reporting import About

CITATION = (
    "Cheng, M.-Y., Peng, L. and Wu, J.-S. (2007). Reducing variance in univariate smoothing. "
    "The Annals of Statistics, 35(2), 522–542."
)
LABELS = {
    "ht": "local linear m̂_HT",
    "ch": "Choi–Hall m̂_CH",
    "average": "reduced m̃_a",
    "plus": "one-sided m̃_+",
    "minus": "one-sided m̃_−",
    "delta": "δ",
    "ch_lambda": "λ",
    "ht_r": "r",
    "h": "bandwidth h",
    "normal_centred": "N(0.5, 0.5²)",
    "normal_standard": "N(0, 1)",
}
GLOSSARY = {
    "Local linear, m̂_HT": "The usual smoother, and the baseline: at each x, a line fitted to the nearby points. Gaps "
    "in the data are first filled by Hall and Turlach's interpolation.",
    "Reduced, m̃_a": "The paper's estimator. It combines local linear fits at points near x, with weights that keep "
    "the leading bias and lower the variance. It is the mean of two one-sided versions, m̃_+ and m̃_−.",
    "Choi–Hall, m̂_CH": "A rival that combines nearby fits to lower the bias instead.",
    "h": "The bandwidth: how far the nearby points reach. An estimator's best h is the one of least MISE.",
    "δ": "The distance between the combined fits, in bandwidths. A larger δ removes more variance and risks more "
    "bias; δ = 0 is local linear.",
    "n, k": "The sample size, and the noise level as a multiple of the curve's own σ.",
    "Cell": "One curve, design, k and n. The design is the law of x. The smooth curves are the bimodal and the sine.",
    "MISE, ISB, IV": "Mean integrated squared error, and its two parts: integrated squared bias and variance.",
    "Efficiency": "Local linear's least MISE over an estimator's. At 1.10, local linear's error is 10% larger. Its "
    "limit for large n is the paper's γ.",
    "Region": "Where the errors are integrated, which the paper leaves open: full is [0, 1], interior is [0.1, 0.9].",
    "Γ_β(δ, r)": "By how much the reduction shrinks the coverage error of a confidence bound at level β, in theory. "
    "r places x among the combined fits; m̃_± have r = ±1/√2.",
    "As printed, as corrected": "Two terms of the paper's Theorem 3, on coverage, are wrong, and one of them enters "
    "Γ. “As printed” uses the paper's formula, and “as corrected” the one that we derive.",
}


def about(title: str, question: str, finding: str = "", caveat: str = "") -> About:
    return About(title, CITATION, question, finding, caveat, glossary=GLOSSARY, labels=LABELS)


def labels(report: Any) -> dict[str, Any]:
    """Return our labels, with those that the user has given under the key `report`."""
    given = ((report or {}).get("about") or {}).get("labels") or {}
    return LABELS | {name: label for name, label in given.items() if label is not None}
