"""Simple policies to compare with, and the bound that no policy beats.

`HEURISTICS[name](problem)` gives a policy:

    run_to_failure        Never replace early: the minimax policy of Fox's Appendix I.
    best_fixed_age        The one age that is best under the prior, never changed.
    certainty_equivalent  The known-rate optimum at the belief's mean rate, c / b.
    myopic                The minimiser of equation 14: the best age if the belief never changed.
    thompson              The known-rate optimum at a rate drawn from the belief. It is random,
                          and takes an optional `seed`.
    best_fixed_ratio      min_age + s × the belief's typical life, with the one s that is best
                          under the prior: the best constant action of the normalized id.
"""

from collections.abc import Callable, Mapping
from functools import partial
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from age_env import Problem
from age_env._shared import Floats, whole_number
from baselines._bellman.fixed_age import FixedAges, rate_quadrature
from baselines._bellman.myopic import myopic
from baselines._bellman.region import Region
from baselines._bellman.scaled import ScaledProblem, flat_beliefs
from baselines._fixed_ratio import best_ratio, ratio_log_age
from baselines._policies import Memoryless, Policy
from baselines.known_rate import KnownRateSolution, solve_known_rate

__all__ = ["HEURISTICS", "clairvoyant_risk"]

_THOMPSON_STREAM = 1965


def clairvoyant_risk(problem: Problem) -> float:
    """The mean risk of an agent that is told the rate and has no least age: a lower bound."""
    scaled = ScaledProblem.of(problem)
    _, z, weights = rate_quadrature(scaled, *scaled.prior)
    return scaled.money * float(weights @ _known_rate(scaled, z).risk)


def _known_rate(scaled: ScaledProblem, z: Floats) -> KnownRateSolution:
    return solve_known_rate(
        shape=scaled.shape,
        rate=np.exp(-np.clip(z, -700, 700)),
        planned_cost=1.0,
        failure_cost=scaled.failure_cost,
        discount_rate=1.0,
    )


def _act(
    scaled: ScaledProblem,
    log_age: Callable[[ScaledProblem, Floats, Floats], Floats],
    b: ArrayLike,
    c: ArrayLike,
    t: ArrayLike = 0.0,
) -> Any:
    shape, (flat_b, flat_c, _) = flat_beliefs(b, c, t)
    log_ages = log_age(scaled, scaled.z(flat_b, flat_c), flat_c)
    with np.errstate(over="ignore"):
        return scaled.age(np.maximum(log_ages, scaled.log_min_age)).reshape(shape)[()]


def _constant(log_age: float, scaled: ScaledProblem, z: Floats, c: Floats) -> Floats:
    return np.full(len(z), log_age)


def _at_mean_rate(scaled: ScaledProblem, z: Floats, c: Floats) -> Floats:
    return np.log(_known_rate(scaled, z).age)


def _at_drawn_rate(
    random: np.random.Generator, scaled: ScaledProblem, z: Floats, c: Floats
) -> Floats:
    return _at_mean_rate(scaled, z - np.log(np.maximum(random.standard_gamma(c), 1e-300) / c), c)


def _without_learning(scaled: ScaledProblem, z: Floats, c: Floats) -> Floats:
    # Past these the age is the least one or infinite, and the risk would overflow.
    return myopic(scaled, np.clip(z, -60 * scaled.shape, 600), c)[0]


def _policy(log_age: Callable[[ScaledProblem, Floats, Floats], Floats], problem: Problem) -> Policy:
    return Memoryless(_act, ScaledProblem.of(problem), log_age)


def _best_fixed_age(problem: Problem) -> Policy:
    scaled = ScaledProblem.of(problem)
    least_z = Region.reached_from(*scaled.prior).axis_start
    log_age, _ = FixedAges(scaled, least_z).best(*scaled.prior)
    return _policy(partial(_constant, log_age[0]), problem)


def _best_fixed_ratio(problem: Problem) -> Policy:
    return _policy(partial(ratio_log_age, best_ratio(ScaledProblem.of(problem))), problem)


def _thompson(problem: Problem, seed: int = 0) -> Policy:
    # With the bare seed, its first draw would be the rate of an environment seeded alike.
    stream = [whole_number("seed", seed, least=0, most=2**128), _THOMPSON_STREAM]
    return _policy(partial(_at_drawn_rate, np.random.default_rng(stream)), problem)


HEURISTICS: Mapping[str, Callable[..., Policy]] = MappingProxyType(
    {
        "run_to_failure": partial(_policy, partial(_constant, np.inf)),
        "best_fixed_age": _best_fixed_age,
        "certainty_equivalent": partial(_policy, _at_mean_rate),
        "myopic": partial(_policy, _without_learning),
        "thompson": _thompson,
        "best_fixed_ratio": _best_fixed_ratio,
    }
)
