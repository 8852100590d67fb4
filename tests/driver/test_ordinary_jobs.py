from collections import Counter

import pytest
from helpers import ROOT
from jobs import job_of, verdict

# Each of the last five once found a fault: a crystal that never rested, a field that leaked without
# a warning, a false contact beside an end, cos 90° taken for a force, and a turned substrate.
QUICK = [0, 500, 148, *(pytest.param(k, marks=pytest.mark.slow) for k in (170, 268, 100, 262))]


@pytest.mark.parametrize("seed", QUICK)
def test_an_ordinary_job(seed):
    assert verdict(job_of(seed)) in ("right", "warned", "refused")


@pytest.mark.slow
def test_six_hundred_jobs_end_as_the_manual_says():
    counts = Counter()
    for job in map(job_of, range(600)):
        print(job)
        counts[verdict(job)] += 1
    manual = " ".join((ROOT / "docs/solver.md").read_text("utf-8").split())
    claim = "{right} are right, {warned} draw a warning, and {refused} are refused"
    assert claim.format(**counts) in manual
