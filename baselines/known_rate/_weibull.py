"""The optimal age and risk of a Weibull item whose rate is known.

Time is in units of the Weibull scale, so the hazard is h(x) = k x^(k-1) and the discount rate
is β. With S(x) = exp(-βx - x^k), I = ∫[0, a] S and J = ∫[0, a] h S, the optimal age is the one
root of

    G(a) = h(a) I - J = c1 / (c2 - c1),

and the risk is (c1 S(a) + c2 J) / (β I), in which nothing cancels. The slope of log G in log a
falls from k to k - 1, so Halley's method from a lower bound needs about three steps. Everything
is held as a logarithm: β and the age may lie far outside the range of a float.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from age_env._shared import Floats

# The integrals end where less than exp(-_TAIL) of them is left.
_TAIL = 32.0
_ROUGH_NODES = 8
_ROUGH_STEPS = 2
_MAX_STEPS = 60
# The age and the risk are corrected to third order in the last step.
_LAST_STEP = 2e-5
# Items solved at once: their values at the nodes stay in the processor's cache.
_BLOCK = 4096


class _Step(NamedTuple):
    change: Floats
    log_risk: Floats
    is_last: NDArray[np.bool_]


def optimum(
    shape: Floats, log_discount: Floats, planned_cost: Floats, failure_cost: Floats
) -> tuple[Floats, Floats]:
    """The logs of the optimal age and of its risk, for flat arrays of one length."""
    log_planned = np.log(planned_cost)
    log_target = log_planned - np.log(failure_cost - planned_cost)
    items = np.stack([shape, log_discount, log_target, np.log(failure_cost) - log_planned])
    log_age, log_risk = np.empty((2, shape.size))
    # The chance of a failure may underflow to 0, whose log is rightly -inf.
    with np.errstate(under="ignore", divide="ignore"):
        for start in range(0, shape.size, _BLOCK):
            block = slice(start, start + _BLOCK)
            log_age[block], log_risk[block] = _solve_block(items[:, block])
    return log_age, log_risk + log_planned


def stage(shape: Floats, log_discount: Floats, log_age: Floats) -> tuple[Floats, Floats]:
    """S(a) and J: the discounted chances that a stage ends as planned, and in a failure."""
    log_end = _log_end(shape, log_discount, log_age)
    wear = np.exp(shape * log_end)
    _, failing = _accurate_means(shape, np.exp(log_discount + log_end), wear)
    planned = np.exp(-np.exp(log_discount + log_age) - np.exp(shape * log_age))
    return planned, shape * wear * failing


def _solve_block(items: Floats) -> tuple[Floats, Floats]:
    shape, log_discount, log_target, _ = items
    # G is below (k - 1) a^k, and below h(a) min(1, 1/β).
    least = np.maximum(
        (log_target - np.log(shape - 1)) / shape,
        (log_target + np.maximum(log_discount, 0) - np.log(shape)) / (shape - 1),
    )
    log_age = least
    for _ in range(_ROUGH_STEPS):
        log_age = np.maximum(log_age + _step(items, log_age, rough=True).change, least)

    log_risk = np.empty_like(log_age)
    active = np.arange(shape.size)
    for _ in range(_MAX_STEPS):
        step = _step(items[:, active], log_age[active], rough=False)
        log_age[active] = np.maximum(log_age[active] + step.change, least[active])
        log_risk[active] = step.log_risk
        active = active[~step.is_last]
        if active.size == 0:
            return log_age, log_risk
    raise ArithmeticError(f"the optimal age did not converge for shape {shape[active[0]]!r}.")


def _step(items: Floats, log_age: Floats, *, rough: bool) -> _Step:
    """One step of Halley's method, and the risk (in planned costs) at the age that it leads to."""
    k, log_discount, log_target, log_cost_ratio = items
    log_end = _log_end(k, log_discount, log_age)
    decay, wear = np.exp(log_discount + log_end), np.exp(k * log_end)
    if rough:
        alive, failing = _means(k, decay, wear, _ROUGH_NODES)
    else:
        alive, failing = _accurate_means(k, decay, wear)

    beyond = log_age - log_end
    share = np.maximum(1 - np.exp((1 - k) * beyond) * failing / alive, 1e-17)  # G / (h I)
    miss = np.log(k * alive * share) + (k - 1) * log_age + log_end - log_target
    stretch = np.exp(np.minimum(beyond, 30))
    exponent = decay * stretch + wear * np.exp(np.minimum(k * beyond, 30))  # -log S(a)
    slope = (k - 1) / share
    bend = k - 1 - slope + stretch * np.exp(-exponent) / alive
    change = -miss / slope / np.clip(1 - 0.5 * miss * bend / slope, 0.5, 2)
    if rough:
        return _Step(change, change, np.zeros(0, dtype=bool))

    # The risk is a parabola near its minimum, so it falls by half its slope times the step.
    fall = np.minimum(-0.5 * stretch / alive * miss * change, 0.5)
    log_loss = np.logaddexp(
        np.log1p(-fall) - exponent, log_cost_ratio + k * log_end + np.log(k * failing)
    )
    rounding = 1e-14 * (1 / share + np.abs(log_end) + np.abs(log_target))
    is_last = (k * np.abs(change) < _LAST_STEP) | (np.abs(miss) < rounding)
    return _Step(change, log_loss - log_discount - log_end - np.log(alive), is_last)


def _log_end(k: Floats, log_discount: Floats, log_age: Floats) -> Floats:
    """Where the integrals stop: at the age, or once wear or the discount has left nothing."""
    # x^(k-1) exp(-βx) is a Gamma density, whose tail starts later as k grows.
    log_reach = np.log(_TAIL + k + 8 * np.sqrt(k - 1)) - log_discount
    return np.minimum(log_age, np.minimum(log_reach, np.log(_TAIL) / k))


def _accurate_means(k: Floats, decay: Floats, wear: Floats) -> tuple[Floats, Floats]:
    """`_means` with enough nodes for 12 digits: more where the integrand is steep."""
    steepness = k * (1 + 2 * np.minimum(wear, 3)) + 0.5 * decay
    doublings = np.ceil(0.5 * np.log2(np.maximum(steepness / 12, 1))).astype(int)
    alive, failing = np.empty((2, k.size))
    for count in np.flatnonzero(np.bincount(doublings)).tolist():
        group = doublings == count
        alive[group], failing[group] = _means(k[group], decay[group], wear[group], 32 << count)
    return alive, failing


def _means(k: Floats, decay: Floats, wear: Floats, nodes: int) -> tuple[Floats, Floats]:
    """The means over s in [0, 1] of exp(-decay s - wear s^k), and of s^(k-1) times that."""
    s, weights = _rule(nodes)
    shapes = k[:1] if (k == k[0]).all() else k
    power = np.exp(np.log(s) * shapes)
    values = power * -wear
    values -= s * decay
    np.exp(values, out=values)
    alive = weights @ values
    values *= power
    return alive, (weights / s[:, 0]) @ values


@cache
def _rule(nodes: int) -> tuple[Floats, Floats]:
    """Gauss-Legendre in t, with s = t^5 to smooth the fractional powers of s at 0."""
    power = 2 if nodes == _ROUGH_NODES else 5
    points, weights = np.polynomial.legendre.leggauss(nodes)
    t = (points + 1) / 2
    return t[:, None] ** power, weights * power / 2 * t ** (power - 1)
