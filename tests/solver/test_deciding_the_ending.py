"""The one rule that chooses among the endings that monitors propose."""

from functools import reduce

import pytest

from fem_curves.run.outcomes import Cause, Ending, decide


@pytest.mark.parametrize(
    ("proposed", "decided"),
    [
        ("self_contact end_time", "self_contact"),
        ("blow_up sharp_corner", "sharp_corner"),
        ("end_time sharp_corner", "end_time"),
        ("step_failed sharp_corner ill_posed", "ill_posed"),
        ("rest ill_posed", "ill_posed"),
        ("request ill_posed", "request"),
        ("end_time write_failed", "write_failed"),
    ],
)
def test_the_first_ending_stands_unless_a_later_one_names_a_deeper_cause(proposed, decided):
    endings = [Ending(Cause(name), name) for name in proposed.split()]
    assert reduce(decide, endings, None).cause == decided
