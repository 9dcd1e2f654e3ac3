"""The verdict rule, case by case, as docs/own-paper.md states it."""

import math

import numpy as np
import pytest

from simstudy.reporting import Claim, Comparison, Estimate, NotRun


@pytest.mark.parametrize(
    ("value", "se", "need", "outcome"),
    [
        (1.5, 0.249, {"above": 1}, "for"),
        (1.5, 0.25, {"above": 1}, "undecided"),  # the margin must exceed two standard errors
        (0.5, 0.25, {"above": 1}, "undecided"),
        (0.5, 0.249, {"above": 1}, "against"),
        (0.5, 0.249, {"below": 1}, "for"),
        (1.5, 0.249, {"below": 1}, "against"),
        (-3, 1, {"below": 0}, "for"),
        (3, 1, {"above": 0}, "for"),
        (2, 0.4, {"above": 1, "below": 3}, "for"),
        (2.5, 0.4, {"above": 1, "below": 3}, "undecided"),  # the nearer bound counts
        (1.5, 0.4, {"above": 1, "below": 3}, "undecided"),
        (4, 0.4, {"above": 1, "below": 3}, "against"),
        (0, 0.4, {"above": 1, "below": 3}, "against"),
        (1.5, 0.25, {"agrees_with": 1}, "for"),
        (1.5, 0.249, {"agrees_with": 1}, "against"),
        (0.5, 0.249, {"agrees_with": 1}, "against"),
        (0.1, 0, {"agrees_with": 0}, "against"),
        (23, None, {"above": 22.5}, "for"),
        (22, None, {"above": 22}, "against"),
        (1, 0, {"above": 1}, "undecided"),
        (math.nan, None, {"above": 1}, "undecided"),
        (math.nan, 1, {"agrees_with": 1}, "undecided"),
        (5, math.nan, {"above": 1}, "undecided"),
        (5, math.nan, {"agrees_with": 1}, "undecided"),
    ],
)
def test_a_comparison_is_decided_at_two_standard_errors(value, se, need, outcome):
    assert Comparison("", value, se, **need).outcome == outcome


def claim(*values, se=1):
    return Claim("It is positive.", [Comparison(f"case {i}", v, se, above=0) for i, v in enumerate(values, 1)])


@pytest.mark.parametrize(
    ("values", "verdict"),
    [
        ((3,), "holds"),
        ((3, -1), "holds"),
        ((3, -3), "partly"),
        ((-3, 1), "fails"),
        ((1, -1), "undecided"),
        ((), "not run"),
    ],
)
def test_the_verdicts(values, verdict):
    assert claim(*values).verdict == verdict


def test_counts_hold_or_fail():
    assert claim(1, 2, se=None).verdict == "holds"
    assert claim(1, -1, se=None).verdict == "fails"
    assert Claim("", [Comparison("", 3, 1, above=0), Comparison("", -1, above=0)]).verdict == "partly"


def test_one_missing_cell_leaves_the_whole_claim_not_run():
    def comparisons():
        yield Comparison("", 3, 1, above=0)
        raise NotRun

    assert Claim("", comparisons()).verdict == "not run"


def test_an_estimate_brings_its_error_unless_two_replicates_made_it():
    assert Comparison("", Estimate(7, np.array([1.0, 2, -2, 0])), above=0).se == 3
    assert Comparison("", Estimate(7, np.array([0.1, -0.1, 0, 0])), above=0).outcome == "undecided"
    assert Comparison("", Estimate(7, np.array([0.3, -0.4])), above=0).se == 0.5


def test_the_evidence_is_a_sentence():
    assert claim(4.26, -3.1, 0.1, 5, se=0.1).sentence == (
        "The value should be above 0, and runs from -3.1 (case 2) to 5.0 (case 4): "
        "of 4 comparisons, 2 are for it, 1 is against it and 1 is undecided."
    )
    assert claim(0.7356, se=0.0141).sentence == "The value should be above 0, and is 0.736 ± 0.014 (case 1)."
    between = [Comparison("", value, above=1, below=4) for value in (3, 2)]
    assert Claim("", between).sentence.endswith("between 1 and 4, and runs from 2 to 3: both comparisons are for it.")
    apart = [Comparison("a", 1, 0.5, agrees_with=1), Comparison("b", 9, 0.5, agrees_with=2)]
    assert Claim("", apart).sentence.startswith("At its worst, the value is 9.00 ± 0.50 (b), where it should be 2:")


@pytest.mark.parametrize(
    ("need", "message"),
    [
        ({}, "needs `above`"),
        ({"above": 1, "agrees_with": 1, "se": 1}, "or else"),
        ({"above": 1, "below": 1}, "swap"),
        ({"agrees_with": 1}, "needs `se`"),
        ({"above": 1, "se": -0.5}, "negative"),
    ],
)
def test_a_comparison_that_could_mislead_is_refused(need, message):
    with pytest.raises(ValueError, match=message):
        Comparison("", 1, **need)


def test_a_claim_on_exact_numbers_cannot_hold_while_one_is_undefined():
    assert claim(1, math.nan, se=None).verdict == "undecided"
    assert claim(-1, math.nan, se=None).verdict == "fails"
    assert claim(5, math.nan).verdict == "holds"
