"""`solve_known_rate` against relife, which is installed for this benchmark only."""

import warnings

import numpy as np

from baselines.known_rate import solve_known_rate
from tests.speed.timing import Row, best_times

ASSETS = 10_000
WORK = f"`solve_known_rate` on {ASSETS:,} assets"
REQUIRED = "5× faster than relife"
# relife integrates with few nodes, so its ages have fewer digits.
AGREEMENT = 1e-4


def measure():
    try:
        from relife.lifetime_models import Weibull
        from relife.policies import AgeReplacementPolicy
    except ImportError:
        yield Row(WORK, "not measured: pip install relife==3.0.0", REQUIRED, met=False)
        return

    # Lives near 1, because relife's search starts there and fails at scales such as 40.
    random = np.random.default_rng(0)
    shape, scale = random.uniform(2, 4, ASSETS), random.uniform(1, 2, ASSETS)
    failure_cost = random.uniform(4, 10, ASSETS)

    def ours():
        return solve_known_rate(
            shape=shape,
            rate=scale**-shape,
            planned_cost=1,
            failure_cost=failure_cost,
            discount_rate=0.04,
        ).age

    policy = AgeReplacementPolicy(Weibull(shape, 1 / scale))
    costs = {"discounting_rate": 0.04, "cp": 1.0, "cf": failure_cost}

    def theirs():
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "some failed to converge")
            return policy.compute_optimal_ar(**costs)

    # Where relife does not converge, its own measure of cost must prefer our age.
    our_ages, their_ages = ours(), theirs()
    differ = np.abs(their_ages / our_ages - 1) > AGREEMENT
    our_cost, their_cost = (
        policy.asymptotic_expected_net_present_value(ar=ages, **costs)
        for ages in (our_ages, their_ages)
    )
    agree = differ.mean() < 0.01 and (our_cost[differ] < their_cost[differ]).all()

    our_time, their_time = best_times(ours, theirs)
    ratio = their_time / our_time
    measured = (
        f"{ratio:.0f}× faster ({our_time * 1e3:.1f} ms); "
        f"same ages but for {differ.sum()} on which relife does not converge"
    )
    if not agree:
        measured = f"the ages disagree on {differ.sum():,} assets"
    yield Row(WORK, measured, REQUIRED, met=bool(ratio >= 5 and agree))
