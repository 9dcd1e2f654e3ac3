"""Claims, the comparisons that test them, and the one rule that gives a verdict."""

import copy
import math
from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property

import numpy as np

from simstudy.errors import InputError, number, whole_number
from simstudy.results.agreement import SIZE, Agreement, holm, is_binomial
from simstudy.results.formatting import listing, plain, rounded, with_se
from simstudy.study.estimate import Estimate
from simstudy.study.measures import wilson_interval

DECISIVE = 2  # standard errors
VERDICTS = ("holds", "partly", "fails", "undecided", "not run")


class NotRun(LookupError):
    """The study lacks a cell, a method or the detail that a claim or a section needs.

    Raised while a claim's comparisons are made, it gives the verdict "not run". Raised by a section, it leaves that
    section out.

    Examples
    --------
    >>> def comparisons():
    ...     raise NotRun
    ...     yield
    >>> Claim("It gains at n = 500.", comparisons()).verdict
    'not run'
    """


class Comparison:
    """One number, and what a claim needs of it.

    Parameters
    ----------
    label : str
        Where the number comes from, such as "n = 100".
    value : float or Estimate
        An `Estimate` brings its own standard error.
    se : float, optional
        The Monte Carlo standard error. Without one, the value is exact, as a count or a formula is.
    measure : str
        What the number is, as it reads in a sentence. Comparisons of one measure share a picture.
    above, below : float, optional
        The bounds that the claim puts on the value. Give one or both.
    agrees_with : float, optional
        In place of bounds: a number that the value should match within two standard errors.
    replicates : int, optional
        Our number of replicates. With it, a rate such as a coverage is decided by Wilson's interval.
    published_replicates, published_se : optional
        Give one of these if `agrees_with` comes from the authors' own simulation. The comparison is then the test of
        the key `published`, which allows for their error and for the claim's number of such comparisons.
    decimals : int, optional
        The number of decimals to which the published number is rounded.

    Attributes
    ----------
    outcome : {"for", "against", "undecided"}
        A comparison is decided when the value is more than two standard errors from the nearer bound.

    Examples
    --------
    >>> Comparison("n = 100", 1.05, 0.02, above=1).outcome
    'for'
    >>> Comparison("n = 100", 1.05, 0.03, above=1).outcome
    'undecided'
    """

    def __init__(
        self,
        label: str,
        value: float | Estimate,
        se: float | None = None,
        *,
        measure: str = "the value",
        above: float | None = None,
        below: float | None = None,
        agrees_with: float | None = None,
        replicates: int | None = None,
        published_replicates: int | None = None,
        published_se: float | None = None,
        decimals: int | None = None,
    ) -> None:
        if (above is None and below is None) == (agrees_with is None):
            raise InputError(f"The comparison {label!r} needs `above`, `below` or both, or else `agrees_with`.")
        if above is not None and below is not None and not above < below:
            raise InputError(f"The comparison {label!r} cannot be both above {above} and below {below}; swap them.")
        if isinstance(value, Estimate):
            # From two replicates, a variance's standard error is zero by construction, and decides nothing.
            too_few = np.count_nonzero(value.deviations) <= 2 < value.deviations.size
            se = math.nan if too_few else value.se
            value = value.value
        if se is not None and se < 0:
            raise InputError(f"The comparison {label!r} has the negative standard error {se}.")
        if agrees_with is not None and se is None:
            raise InputError(f"The comparison {label!r} needs `se` to agree with a number; or give bounds.")
        self.label = str(label)
        self.measure = str(measure)
        self.value = float(value)
        self.se = _optional(se)
        self.above = _optional(above)
        self.below = _optional(below)
        self.agrees_with = _optional(agrees_with)
        self.replicates = _optional(replicates)
        self.published_se: float | None = None  # the authors' error, as given or as it follows from their replicates
        self.p: float | None = None  # of the test against a published number
        self.p_adjusted: float | None = None  # a claim adjusts `p` for its other comparisons of that kind
        if published_replicates is not None or published_se is not None:
            self.p = self.p_adjusted = self._published_p_value(published_replicates, published_se, decimals)

    def _published_p_value(self, their_replicates: int | None, their_se: float | None, decimals: int | None) -> float:
        if self.agrees_with is None or self.se is None:
            raise InputError(f"The comparison {self.label!r} needs the published number as `agrees_with`.")
        if their_se is None and self.replicates is None:
            raise InputError(f"The comparison {self.label!r} needs `replicates`, our own number of them, as well.")
        if their_replicates is not None:
            whole_number("published_replicates", their_replicates, 2)
        agreement = Agreement(
            self.value,
            self.se,
            self.replicates,
            self.agrees_with,
            published_se=None if their_se is None else number("published_se", their_se, 0),
            published_replicates=their_replicates,
            rounding=0 if decimals is None else 10.0**-decimals / 2,
            is_rate=self._is_rate,
        )
        self.published_se = agreement.their_se
        return agreement.p_value()

    @property
    def _is_rate(self) -> bool:
        return self.se is not None and self.replicates is not None and is_binomial(self.value, self.se, self.replicates)

    @property
    def margin(self) -> float:
        """How far the value is inside what the claim needs; negative if it is outside."""
        if self.agrees_with is not None:
            return DECISIVE * (self.se or 0) - abs(self.value - self.agrees_with)
        over = math.inf if self.above is None else self.value - self.above
        under = math.inf if self.below is None else self.below - self.value
        return math.nan if math.isnan(self.value) else min(over, under)

    @property
    def outcome(self) -> str:
        if math.isnan(self.margin) or (self.p is not None and math.isnan(self.p)):
            return "undecided"
        if self.p_adjusted is not None:
            return "for" if self.p_adjusted >= SIZE else "against"
        if self._is_rate:
            return self._outcome_of_rate()
        if self.agrees_with is not None:
            return "for" if self.margin >= 0 else "against"
        if self.se is None:
            return "for" if self.margin > 0 else "against"
        if abs(self.margin) > DECISIVE * self.se:
            return "for" if self.margin > 0 else "against"
        return "undecided"

    def _outcome_of_rate(self) -> str:
        """By Wilson's interval, since a rate near 0 or 1 is less certain than its standard error suggests."""
        low, high = wilson_interval(self.value, self.replicates or math.nan, DECISIVE)
        if self.agrees_with is not None:
            return "for" if low <= self.agrees_with <= high else "against"
        above = -math.inf if self.above is None else self.above
        below = math.inf if self.below is None else self.below
        if above < low and high < below:
            return "for"
        return "against" if high < above or low > below else "undecided"

    @property
    def need(self) -> str:
        """What the claim needs of the value, in words."""
        if self.agrees_with is not None and self.published_se:
            return f"{plain(self.agrees_with)} ± {plain(self.published_se, 2)}"
        if self.agrees_with is not None:
            return plain(self.agrees_with)
        bounds = {"above": self.above, "below": self.below}
        given = {word: plain(bound) for word, bound in bounds.items() if bound is not None}
        if len(given) == 2:
            return f"between {given['above']} and {given['below']}"
        return "".join(f"{word} {bound}" for word, bound in given.items())

    def __str__(self) -> str:
        value = with_se(self.value, self.se, "{} ± {}")
        notes = [self.label] if self.label else []
        if self.p_adjusted is not None:
            notes.append(f"{'p' if self.p == self.p_adjusted else 'adjusted p'} = {plain(self.p_adjusted, 2)}")
        return f"{value} ({'; '.join(notes)})" if notes else value


@dataclass
class Claim:
    """A statement, with the comparisons that test it.

    Parameters
    ----------
    statement : str
    comparisons : iterable of Comparison
        A generator may raise `NotRun`.
    name : str or int, optional
        By default, the claim's place in its list.
    case : mapping, optional
        Such as ``{"region": "interior"}``. Claims with one name are shown together, a verdict for each case.
    evidence : str, optional
        A sentence in place of the one that is made from the comparisons.
    source : str, optional
        Where the paper says it.
    alternative : Claim, optional
        Another reading of the statement. It is shown with its own verdict, and does not change this one.

    Attributes
    ----------
    verdict : {"holds", "partly", "fails", "undecided", "not run"}
        It holds if some comparison is decided for it and none against, fails in the opposite case, and is partly
        right with both. A claim whose values are all exact is never partly right, and no claim holds while one
        of its exact values is NaN.

    Examples
    --------
    >>> gains = [Comparison("n = 50", 0.9, 0.01, above=1), Comparison("n = 500", 1.2, 0.01, above=1)]
    >>> Claim("The new method is better.", gains).verdict
    'partly'
    """

    statement: str
    comparisons: Iterable[Comparison]
    _: KW_ONLY
    name: str | int | None = None
    case: Mapping[str, object] = field(default_factory=dict)
    evidence: str = ""
    source: str = ""
    alternative: "Claim | None" = None

    def __post_init__(self) -> None:
        # A generator is read now, because it may use variables that the caller's loop goes on to change.
        try:
            self.comparisons = [self.comparisons] if isinstance(self.comparisons, Comparison) else [*self.comparisons]
        except NotRun:
            self.comparisons = []
        if not all(isinstance(each, Comparison) for each in self.comparisons):
            raise InputError(f"The claim {self.statement!r} needs a list of Comparison as its second argument.")
        self.comparisons = _adjusted_together(list(self.comparisons))

    @cached_property
    def counts(self) -> dict[str, int]:
        outcomes = [comparison.outcome for comparison in self.comparisons]
        return {outcome: outcomes.count(outcome) for outcome in ("for", "against", "undecided")}

    @property
    def verdict(self) -> str:
        if not self.comparisons:
            return "not run"
        if not self.counts["against"]:
            has_gap = any(each.se is None and each.outcome == "undecided" for each in self.comparisons)
            return "holds" if self.counts["for"] and not has_gap else "undecided"
        exact = all(comparison.se is None for comparison in self.comparisons)
        return "partly" if self.counts["for"] and not exact else "fails"

    @property
    def sentence(self) -> str:
        """The evidence, in words."""
        if not self.comparisons:
            return "The study lacks the cells for it."
        if self.evidence:
            return self.evidence
        return _evidence_sentence(list(self.comparisons), self.counts)


def _adjusted_together(comparisons: list[Comparison]) -> list[Comparison]:
    """The comparisons, with Holm's adjustment over those that test published numbers."""
    adjusted = holm([math.nan if comparison.p is None else comparison.p for comparison in comparisons])
    for position, comparison in enumerate(comparisons):
        if comparison.p is not None:
            comparisons[position] = copy.copy(comparison)  # another claim may hold the same object
            comparisons[position].p_adjusted = float(adjusted[position])
    return comparisons


def _support(comparison: Comparison) -> tuple[bool, float]:
    """A key that sorts comparisons from the worst for their claim to the best."""
    is_not_against = comparison.outcome != "against"
    if comparison.p is not None:
        return is_not_against, comparison.p
    if comparison.agrees_with is None:
        return is_not_against, comparison.margin
    gap = abs(comparison.value - comparison.agrees_with)
    if not comparison.se:
        return is_not_against, float(gap == 0)
    return is_not_against, math.erfc(gap / comparison.se / math.sqrt(2))  # the two-sided p-value


def _evidence_sentence(comparisons: list[Comparison], counts: dict[str, int]) -> str:
    """One clause for each measure, and then how many comparisons are for and against the claim."""
    by_measure: dict[str, list[Comparison]] = {}
    for comparison in comparisons:
        by_measure.setdefault(comparison.measure, []).append(comparison)
    text = "; ".join(_measure_clause(group, name_extremes=len(by_measure) == 1) for group in by_measure.values())
    if len(comparisons) > 1:
        text += f": {_count_clause(counts)}"
    # A Greek letter is a symbol, which a capital would change.
    first_letter = text[0].upper() if text[0].isascii() else text[0]
    return f"{first_letter}{text[1:]}."


def _measure_clause(comparisons: list[Comparison], name_extremes: bool) -> str:
    """Say what one measure should be and what it is. `name_extremes` adds the labels of its least and greatest."""
    measure = comparisons[0].measure
    known = [comparison for comparison in comparisons if not math.isnan(comparison.margin)]
    if not known:
        return f"{measure} is undefined"
    worst = min(known, key=_support)
    if len(known) == 1:
        return f"{measure} should be {worst.need}, and is {worst}"
    if len({comparison.need for comparison in known}) > 1:
        return f"at its worst, {measure} is {worst}, where it should be {worst.need}"
    ranked = sorted(known, key=lambda comparison: comparison.value)
    if plain(ranked[0].value) == plain(ranked[-1].value) and not worst.se:
        return f"{measure} should be {worst.need}, and is {plain(worst.value)} throughout"
    lowest = _end_of_range(ranked[0], name_extremes)
    highest = _end_of_range(ranked[-1], name_extremes)
    return f"{measure} should be {worst.need}, and runs from {lowest} to {highest}"


def _end_of_range(comparison: Comparison, with_label: bool) -> str:
    """The value, rounded to the first digit of its standard error."""
    value = rounded(comparison.value, 10 * comparison.se)[0] if comparison.se else plain(comparison.value)
    return f"{value} ({comparison.label})" if with_label and comparison.label else value


def _count_clause(counts: dict[str, int]) -> str:
    total = sum(counts.values())
    words = {"for": "for it", "against": "against it", "undecided": "undecided"}
    shares = {words[outcome]: count for outcome, count in counts.items() if count}
    if len(shares) == 1:
        subject = "both" if total == 2 else f"all {total}"
        return f"{subject} comparisons are {next(iter(shares))}"
    clauses = [f"{count} {'is' if count == 1 else 'are'} {outcome}" for outcome, count in shares.items()]
    return f"of {total} comparisons, {listing(clauses)}"


def _optional(number: float | None) -> float | None:
    return None if number is None else float(number)
