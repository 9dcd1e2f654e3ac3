"""Sets of replicates behave as Python's sets do."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from simstudy.study.store.data_files import ReplicateSet

NUMBERS = st.sets(st.integers(0, 15))


@settings(max_examples=200)
@given(NUMBERS, NUMBERS)
def test_the_operations_are_those_of_sets(first, second):
    ours, theirs = ReplicateSet.of(list(first)), ReplicateSet.of(list(second))
    assert ours | theirs == ReplicateSet.of(list(first | second))
    assert list((ours - theirs).numbers()) == sorted(first - second)
    assert list((ours & theirs).numbers()) == sorted(first & second)
    assert (ours <= theirs, len(ours)) == (first <= second, len(first))
    assert np.flatnonzero(ours.contains(np.arange(17))).tolist() == sorted(first)
    assert ours.count_before_first_gap() == min(set(range(17)) - first)
