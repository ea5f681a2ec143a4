"""Simple policies to compare with, and the bound that no policy beats.

`HEURISTICS[name](problem)` gives a policy, and `help(HEURISTICS[name])` says what it does.
With `menu=env.unwrapped.menu`, it takes the action that is nearest in u to its own.
"""

from collections.abc import Callable, Mapping
from functools import partial
from types import MappingProxyType

import numpy as np
from numpy.typing import ArrayLike

from age_env import Problem
from age_env._shared import ByValue, Floats, Menu, checked_menu, whole_number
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
    """The mean risk of an agent that is told the rate and may set any age: a lower bound.

    It bounds the risk on every menu too.
    """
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
) -> Floats:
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


def _policy(log_age: Callable[..., Floats], problem: Problem) -> Policy:
    """Entries of `HEURISTICS` that releases before 0.3 pickled name this."""
    return partial(_act, ScaledProblem.of(problem), log_age)


_LOG_AGES: dict[str, Callable[..., Floats]] = {
    "constant": _constant,
    "mean_rate": _at_mean_rate,
    "drawn_rate": _at_drawn_rate,
    "myopic": _without_learning,
    "ratio": ratio_log_age,
}


class _Rule(Memoryless, ByValue, kind="baselines.heuristics:Rule"):
    """A policy(b, c, t) -> age."""

    _menu: Menu | None = None

    def __init__(
        self,
        problem: Problem,
        menu: Menu | None,
        formula: str,
        *parameters: float | np.random.Generator,
    ) -> None:
        ScaledProblem.of(problem, menu)  # refuses a problem past the limits
        self._problem, self._formula, self._parameters = problem, formula, parameters
        self._menu = menu

    def __call__(self, b: ArrayLike, c: ArrayLike, t: ArrayLike = 0.0) -> Floats:
        log_age = partial(_LOG_AGES[self._formula], *self._parameters)
        ages = _act(ScaledProblem.of(self._problem), log_age, b, c, t)
        return self._menu.round(self._problem, b, c, ages)[()] if self._menu else ages


def _run_to_failure(problem: Problem, *, menu: Menu | None = None) -> Policy:
    """Never replace early: the minimax policy of Fox's Appendix I."""
    return _Rule(problem, menu, "constant", np.inf)


def _best_fixed_age(problem: Problem, *, menu: Menu | None = None) -> Policy:
    """Keep for ever the one age that is best under the prior.

    On a menu of fixed ages, as the memory id has, this is the best constant action.
    """
    scaled = ScaledProblem.of(problem, menu)
    ages = FixedAges(scaled, Region.reached_from(*scaled.prior).axis_start)
    if menu and not menu.follows_belief:
        allowed = menu.ages(problem, problem.prior_b, problem.prior_c)[0]
        log_age = ages.best_among(*scaled.prior, scaled.log_age(allowed))
    else:
        log_age, _ = ages.best(*scaled.prior)
    return _Rule(problem, menu, "constant", log_age[0])


def _certainty_equivalent(problem: Problem, *, menu: Menu | None = None) -> Policy:
    """Set the age that would be best if the rate were the belief's mean, c / b."""
    return _Rule(problem, menu, "mean_rate")


def _myopic(problem: Problem, *, menu: Menu | None = None) -> Policy:
    """Set the age that would be best if the belief never changed: it minimises Fox's 14."""
    return _Rule(problem, menu, "myopic")


def _thompson(problem: Problem, seed: int = 0, *, menu: Menu | None = None) -> Policy:
    """Set the age that would be best at a rate drawn from the belief. The policy is random."""
    # With the bare seed, its first draw would be the rate of an environment seeded alike.
    stream = [whole_number("seed", seed, least=0, most=2**128), _THOMPSON_STREAM]
    return _Rule(problem, menu, "drawn_rate", np.random.default_rng(stream))


def _best_fixed_ratio(problem: Problem, *, menu: Menu | None = None) -> Policy:
    """Set min_age + s × the belief's typical life, with the one s that is best under the prior.

    This is the best constant action of the normalized id, with a menu or without.
    """
    return _Rule(problem, menu, "ratio", best_ratio(ScaledProblem.of(problem), checked_menu(menu)))


HEURISTICS: Mapping[str, Callable[..., Policy]] = MappingProxyType(
    {
        "run_to_failure": _run_to_failure,
        "best_fixed_age": _best_fixed_age,
        "certainty_equivalent": _certainty_equivalent,
        "myopic": _myopic,
        "thompson": _thompson,
        "best_fixed_ratio": _best_fixed_ratio,
    }
)
