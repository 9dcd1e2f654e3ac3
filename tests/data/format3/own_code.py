"""The code of the studies in this folder, which wrote it in format 3. Never edit it, or write them again."""

import numpy as np
from scipy import stats


def sample(rng, n, law):
    return rng.normal(size=n) if law == "normal" else rng.laplace(size=n) / np.sqrt(2)


def mean(data):
    if data[0] > 1:
        raise ValueError("a hard sample")
    return {"estimate": data.mean(), "se": stats.sem(data), "p": stats.ttest_1samp(data, 0).pvalue}


def trimmed(data, share):
    return stats.trim_mean(data, share)


def largest_error(estimates):
    return (estimates.estimate - estimates.truth).abs().max()


def line(x, y, at):
    if y[0] > 1:
        raise ValueError("a hard sample")
    return np.polyval(np.polyfit(x, y, 1), at)
