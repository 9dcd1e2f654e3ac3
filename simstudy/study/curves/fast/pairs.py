"""Stencils are combined two at a time, which gives their mean for nothing: often a stencil and its mirror image."""

from functools import lru_cache
from itertools import combinations

from simstudy.smoothing.local.stencils import Stencil

MEMBERS = 3
FIRST, SECOND, MEAN = range(MEMBERS)
Pair = tuple[Stencil, Stencil]


@lru_cache(maxsize=8)
def pair_up(stencils: tuple[Stencil, ...]) -> tuple[list[Pair], list[tuple[int, int]]]:
    """Pairs that cover the stencils, and for each stencil the number of its pair and which member it is."""
    distinct = list(dict.fromkeys(stencils))
    ordinary = [stencil for stencil in distinct if type(stencil) is Stencil]  # a subclass may place nodes otherwise
    by_terms = {_terms(stencil): stencil for stencil in ordinary}
    pairs: list[Pair] = []
    members: dict[Stencil, tuple[int, int]] = {}

    def add(*trio: Stencil) -> None:
        for member, stencil in enumerate(trio):
            members.setdefault(stencil, (len(pairs), member))
        pairs.append((trio[FIRST], trio[SECOND]))

    for first, second in combinations(ordinary, 2):
        mean = by_terms.get(tuple(sorted(_terms(first, 0.5) + _terms(second, 0.5))))
        if mean is not None and mean not in members:
            add(first, second, mean)

    # Stencils of like length go together, and an odd one goes with itself.
    others = sorted((stencil for stencil in distinct if stencil not in members), key=lambda one: len(one.weights))
    for index in range(0, len(others), 2):
        add(others[index], others[min(index + 1, len(others) - 1)])
    return pairs, [members[stencil] for stencil in stencils]


def _terms(stencil: Stencil, share: float = 1.0) -> tuple[tuple[float, float, float, bool], ...]:
    """All that defines each term. The reach is part of it, since it sets how the offsets shrink near an end."""
    terms = zip(stencil.offsets, stencil.weights, strict=True)
    return tuple(sorted((offset, share * weight, stencil.reach, stencil.tangent) for offset, weight in terms))
