"""The paper's sixteen claims about its study, as rules that were fixed before any result was seen.

Unless a rule says otherwise, the design is uniform. Each rule's docstring is the paper's claim, with any threshold that
we chose marked as ours. Its second paragraph says where the paper makes the claim.
"""

from collections.abc import Callable, Iterable, Iterator
from itertools import product
from typing import NamedTuple

from simstudy import Results
from simstudy.reporting import Claim, Comparison, Estimate, Evidence

DELTAS = (0.6, 0.8, 1.0, 1.2, 1.6)
NOISE_LEVELS = (0.5, 1.0, 2.0)
SIZES = (25, 50, 100, 250, 500)
SMOOTH = ("bimodal", "sine")
ALL = ("bimodal", "peak", "sine")
Comparisons = Iterator[Comparison]


class PaperCell(NamedTuple):
    regression: str
    design: str
    k: float
    n: int

    def label(self, delta: float | None = None) -> str:
        return f"{self.regression}, k = {self.k:g}, n = {self.n}" + (f", δ = {delta:g}" if delta else "")


FIGURE_3 = PaperCell("bimodal", "uniform", 1.0, 100)


class RegionEvidence:
    """The evidence on one region."""

    def __init__(self, evidence: Evidence) -> None:
        self._evidence = evidence

    def of(self, cell: PaperCell, estimator: str, delta: float | None = None) -> Evidence:
        return self._evidence.where(**cell._asdict(), estimator=estimator, delta=delta)

    def efficiency(self, cell: PaperCell, estimator: str, delta: float | None = None) -> Estimate:
        return self.of(cell, "ht").least() / self.of(cell, estimator, delta).least()

    def best_reduced(self, cell: PaperCell, deltas: Iterable[float]) -> Estimate:
        return _greatest(self.efficiency(cell, "average", delta) for delta in deltas)

    def wins(self, estimator: str, delta: float) -> int:
        return sum(self.efficiency(cell, estimator, delta).value > 1 for cell in _cells(ALL))


def _cells(regressions: Iterable[str], k: Iterable[float] = NOISE_LEVELS, n: Iterable[int] = SIZES) -> list[PaperCell]:
    return [PaperCell(*values) for values in product(regressions, ["uniform"], k, n)]


def _greatest(estimates: Iterable[Estimate]) -> Estimate:
    return max(estimates, key=lambda estimate: estimate.value)


def _in_units_of(unit: Estimate, difference: Estimate) -> Estimate:
    """The difference on a scale that reads better. The unit counts as a constant, so the test is the difference's."""
    return difference * (1 / unit.value if unit.value else float("nan"))


def _claim_1(region: RegionEvidence) -> Comparisons:
    """The reduced estimator has less variance than local linear, for every δ.

    Figure 3 (bimodal, k = 1, n = 100), at local linear's best h."""
    plain = region.of(FIGURE_3, "ht")
    h = plain.best_h()
    for delta in DELTAS:
        saved = plain.at("iv", h) - region.of(FIGURE_3, "average", delta).at("iv", h)
        share = _in_units_of(plain.at("iv", h), saved)
        yield Comparison(f"δ = {delta:g}", share, measure="the share of the variance removed", above=0)


def _claim_2(region: RegionEvidence) -> Comparisons:
    """The reduced estimator's extra bias grows with δ and with the bandwidth.

    Figure 3. h* is local linear's best h."""
    plain = region.of(FIGURE_3, "ht")
    h = plain.best_h()

    def extra(delta: float, h: float) -> Estimate:
        return region.of(FIGURE_3, "average", delta).at("isb", h) - plain.at("isb", h)

    measure = "the rise in the extra ISB"
    yield Comparison("δ = 0.6 to 1.6, at 2h*", extra(1.6, 2 * h) - extra(0.6, 2 * h), measure=measure, above=0)
    yield Comparison("h* to 2h*, at δ = 1.6", extra(1.6, 2 * h) - extra(1.6, h), measure=measure, above=0)


def _claim_3(region: RegionEvidence) -> Comparisons:
    """Choi–Hall's squared bias is “much smaller” than local linear's (our threshold: under half).

    Figure 3. The paper excepts a large h, and we compare at local linear's best h."""
    h = region.of(FIGURE_3, "ht").best_h()
    plain = region.of(FIGURE_3, "ht").at("isb", h)
    excess = region.of(FIGURE_3, "ch").at("isb", h) - plain * 0.5
    yield Comparison("", _in_units_of(plain, excess) + 0.5, measure="the ratio of their ISB", below=0.5)


def _claim_4(region: RegionEvidence) -> Comparisons:
    """For each δ, m̃_a beats local linear “most of the time” (our threshold: in over half of the cells).

    Section 5; all 45 cells."""
    for delta in DELTAS:
        yield Comparison(f"δ = {delta:g}", region.wins("average", delta), measure="the count of cells won", above=22.5)


def _claim_5(region: RegionEvidence) -> Comparisons:
    """On smooth curves with n ≥ 100, Choi–Hall beats the reduced estimator with δ ≤ 1.

    Section 5."""
    for cell, delta in product(_cells(SMOOTH, n=SIZES[2:]), DELTAS[:3]):
        lead = region.efficiency(cell, "ch") - region.efficiency(cell, "average", delta)
        yield Comparison(cell.label(delta), lead, measure="Choi–Hall's lead in efficiency", above=0)


def _claim_6(region: RegionEvidence) -> Comparisons:
    """At n = 500, Choi–Hall has “no significant advantage” over δ = 1.2 or 1.6 (our threshold: under 5% ahead).

    Section 5; smooth curves, and the better of the two δ."""
    for cell in _cells(SMOOTH, n=[500]):
        ratio = region.efficiency(cell, "ch") / region.best_reduced(cell, DELTAS[3:])
        yield Comparison(cell.label(), ratio, measure="the ratio of their efficiencies", below=1.05)


def _claim_7(region: RegionEvidence) -> Comparisons:
    """On the peak, Choi–Hall performs “roughly the same” as local linear (our threshold: efficiency within 0.05 of 1).

    Section 5."""
    for cell in _cells(["peak"]):
        yield Comparison(cell.label(), region.efficiency(cell, "ch"), measure="its efficiency", above=0.95, below=1.05)


def _claim_8(region: RegionEvidence) -> Comparisons:
    """On the peak, the reduced estimator with δ = 1 beats local linear.

    Section 5."""
    for cell in _cells(["peak"]):
        yield Comparison(cell.label(), region.efficiency(cell, "average", 1), measure="its efficiency", above=1)


def _claim_9(region: RegionEvidence) -> Comparisons:
    """On smooth curves with moderate noise (k ≤ 1) and n ≥ 100, the efficiency of δ = 1 is “above 1.1”.

    Section 5, on Figure 4. This threshold is the paper's own."""
    for cell in _cells(SMOOTH, NOISE_LEVELS[:2], SIZES[2:]):
        yield Comparison(cell.label(), region.efficiency(cell, "average", 1), measure="the efficiency", above=1.1)


def _claim_10(region: RegionEvidence) -> Comparisons:
    """For δ = 0.6 and 0.8, the efficiency is “almost flat” from n = 100 (our threshold: a change of under 0.03).

    Section 5, on Figure 4; smooth curves, from n = 100 to 500."""
    for cell, delta in product(_cells(SMOOTH, n=[500]), DELTAS[:2]):
        early = region.efficiency(cell._replace(n=100), "average", delta)
        change = region.efficiency(cell, "average", delta).minus_independent(early)
        label = f"{cell.regression}, k = {cell.k:g}, δ = {delta:g}"
        yield Comparison(label, change, measure="the change in efficiency", above=-0.03, below=0.03)


def _claim_11(region: RegionEvidence) -> Comparisons:
    """At n = 500, on easy curves, the better of δ = 1.2 and 1.6 beats δ = 1.

    Section 5, on Figure 4; the sine, and the bimodal with k = 0.5."""
    for cell in _cells(["sine"], n=[500]) + _cells(["bimodal"], [0.5], [500]):
        lead = region.best_reduced(cell, DELTAS[3:]) - region.efficiency(cell, "average", 1)
        yield Comparison(cell.label(), lead, measure="the lead in efficiency", above=0)


def _claim_12(region: RegionEvidence) -> Comparisons:
    """Gains are smaller under heavy noise.

    Section 5; the best of Choi–Hall and the reduced estimator, on smooth curves with n ≥ 100."""

    def best(cell: PaperCell) -> Estimate:
        return _greatest([region.efficiency(cell, "ch"), region.best_reduced(cell, DELTAS)])

    for cell in _cells(SMOOTH, [2.0], SIZES[2:]):
        fall = best(cell._replace(k=0.5)) - best(cell)
        measure = "the fall in efficiency from k = 0.5 to 2"
        yield Comparison(f"{cell.regression}, n = {cell.n}", fall, measure=measure, above=0)


def _claim_13(region: RegionEvidence) -> Comparisons:
    """m̃_+ and m̃_− are “hard to differentiate” (our threshold: within 0.05), and their average is no worse.

    Section 5; all 45 cells and every δ."""
    for cell, delta in product(_cells(ALL), DELTAS):
        plus = region.efficiency(cell, "plus", delta)
        minus = region.efficiency(cell, "minus", delta)
        lead = region.efficiency(cell, "average", delta) - (plus + minus) * 0.5
        yield Comparison(cell.label(delta), plus - minus, measure="their gap in efficiency", above=-0.05, below=0.05)
        yield Comparison(cell.label(delta), lead, measure="the average's lead over their mean efficiency", above=0)


def _claim_14(region: RegionEvidence) -> Comparisons:
    """For each δ ≤ 1.2, m̃_+ and m̃_− beat local linear “most of the time” (our threshold: in over half of the cells).

    Section 5; all 45 cells."""
    for (name, symbol), delta in product({"plus": "m̃_+", "minus": "m̃_−"}.items(), DELTAS[:4]):
        label = f"{symbol}, δ = {delta:g}"
        yield Comparison(label, region.wins(name, delta), measure="the count of cells won", above=22.5)


def _claim_15(region: RegionEvidence, at_regions_h: bool = False) -> Comparisons:
    """The gain is “roughly unchanged” along x (our threshold: on each fifth, within 0.1 of the region's efficiency).

    Section 5; smooth curves, k = 1, n = 500, δ = 1. An efficiency is a ratio of least errors, so each fifth has
    its own best h."""

    def error(estimator: Evidence, fifth: str) -> Estimate:
        return estimator.at(fifth, estimator.best_h()) if at_regions_h else estimator.least(fifth)

    for cell, part in product(_cells(SMOOTH, [1.0], [500]), range(1, 6)):
        local = error(region.of(cell, "ht"), f"fifth{part}") / error(region.of(cell, "average", 1), f"fifth{part}")
        gap = local - region.efficiency(cell, "average", 1)
        yield Comparison(f"{cell.regression}, fifth {part}", gap, measure="the difference", above=-0.1, below=0.1)


def _claim_16(region: RegionEvidence) -> Comparisons:
    """The gain “behaves consistently” across designs (our threshold: within 0.05 of the uniform design's efficiency).

    Section 5; each of two normal designs."""
    designs = {"normal_centred": "N(0.5, 0.5²)", "normal_standard": "N(0, 1)"}
    for cell, design, delta in product(_cells(ALL), designs, DELTAS):
        uniform = region.efficiency(cell, "average", delta)
        change = region.efficiency(cell._replace(design=design), "average", delta).minus_independent(uniform)
        label = f"{designs[design]}, {cell.label(delta)}"
        yield Comparison(label, change, measure="the change in efficiency", above=-0.05, below=0.05)


_RULES: tuple[Callable[[RegionEvidence], Comparisons], ...] = (
    _claim_1, _claim_2, _claim_3, _claim_4, _claim_5, _claim_6, _claim_7, _claim_8,
    _claim_9, _claim_10, _claim_11, _claim_12, _claim_13, _claim_14, _claim_15, _claim_16,
)  # fmt: skip


def claims(results: Results) -> list[Claim]:
    """The paper's claims about its study

    The paper prints no numbers for its study, so its prose is what can be checked. Each claim was turned into a rule
    before any result was seen, and is judged on each region. Where the paper has only words, such as “much smaller”,
    the threshold is ours and is marked so. The measured values are given, so that you can apply your own.
    """
    evidence = Evidence(results)
    found = []
    for (number, rule), name in product(enumerate(_RULES, 1), results.batches.region.unique()):
        region = RegionEvidence(evidence.where(region=name))
        statement, _, source = str(rule.__doc__).partition("\n\n")
        claim = Claim(statement, rule(region), name=number, case={"region": name}, source=" ".join(source.split()))
        if rule is _claim_15 and claim.comparisons:
            reading = "With the region's best h on every fifth, as one fitted curve would have."
            claim.alternative = Claim(reading, _claim_15(region, at_regions_h=True))
        found.append(claim)
    return found
