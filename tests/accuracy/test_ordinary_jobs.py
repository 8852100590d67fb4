from collections import Counter

import pytest
from helpers import ROOT
from jobs import job_of, verdict

IN_CI = [pytest.mark.slow, pytest.mark.in_ci]
# Each of the last four once found a fault: a crystal that never rested, a false contact beside an
# end, cos 90° taken for a force, and a turned substrate.
QUICK = [0, 500, 148, *(pytest.param(k, marks=IN_CI) for k in (170, 100, 262))]

# Every other job of the first 600 must be right, with no warning.
WARNED = "12 38 83 90 105 121 168 185 190 220 221 242 276 284 301 327 344 357 378 379 476"
REFUSED = """
    7 8 16 25 31 32 39 40 43 45 46 50 52 58 64 76 86 91 96 106 109 110 133 136 145 164 166 178
    183 205 218 246 248 263 267 270 271 274 278 287 292 299 302 323 330 338 351 364 367 372 373
    374 397 399 402 423 438 441 461 487 490 492
"""
# The first three have fixed steps, and lose over 1% of a field without a warning. The mirror image
# of the last, a sharp polygon under a flow of sixth order, fails on the adaptive mesh.
FAULTY = 134, 268, 317, 228
VERDICTS = {seed: "right" for seed in range(600) if seed not in FAULTY}
VERDICTS |= {int(seed): "warned" for seed in WARNED.split()}
VERDICTS |= {int(seed): "refused" for seed in REFUSED.split()}


@pytest.mark.parametrize("seed", QUICK)
def test_an_ordinary_job(seed):
    assert verdict(job_of(seed)) == VERDICTS[seed]


@pytest.mark.slow
@pytest.mark.parametrize("first", range(0, 600, 50))
def test_fifty_jobs_keep_their_verdicts(first):
    seeds = [seed for seed in range(first, first + 50) if seed in VERDICTS]
    assert {k: verdict(job_of(k)) for k in seeds} == {k: VERDICTS[k] for k in seeds}


def test_the_manual_counts_the_verdicts():
    counts = Counter(VERDICTS.values())
    manual = " ".join((ROOT / "docs/solver.md").read_text("utf-8").split())
    claim = "{right} are consistent, {warned} draw a warning, and {refused} are refused"
    assert claim.format(**counts) in manual
