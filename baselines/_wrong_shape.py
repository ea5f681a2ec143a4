"""What it costs to assume the wrong Weibull shape.

The prior is carried from the assumed shape to the true one by keeping the typical life and
prior_c: prior_b becomes prior_c * typical_life ** true_shape. Rates are drawn from that prior, so
the oracle of the true shape is the best possible policy. Time is measured in typical lives, where
prior_b is the same for every shape, so the user's unit of time plays no part.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from age_env import Problem
from age_env._shared import BatchEnv, Codec, Floats, finite_number
from baselines._bellman.scaled import LIMITS, ScaledProblem
from baselines._effort import check_effort
from baselines._output.figures import new_figure, save_figure
from baselines._policies import Policy, optimum, shared_oracle
from baselines.heuristics import HEURISTICS
from baselines.scoring._sampled.simulation import tail_for
from baselines.scoring._tabulated import Tabulated

_MOST_SHAPES = 20
_SLOW_HEURISTICS = ("certainty_equivalent", "myopic")
_Z_95 = 1.959964


@dataclass(frozen=True)
class ExtraLoss:
    """A policy's mean loss over that of the true shape's oracle, minus 1, with a 95% interval."""

    policy: str
    extra_loss: float
    low: float
    high: float


@dataclass(frozen=True)
class ShapeResult:
    true_shape: float
    optimal_risk: float
    policies: list[ExtraLoss]


def default_true_shapes(shape: float) -> list[float]:
    least, most = LIMITS["shape"]
    shapes = (factor * shape for factor in (0.5, 0.75, 1, 1.5, 2))
    return [true_shape for true_shape in shapes if least <= true_shape <= most]


def compare_shapes(
    problem: Problem, true_shapes: Sequence[float], episodes: int, seed: int
) -> list[ShapeResult]:
    """Run the policies made for `problem` on parts of each true shape, all on the same parts."""
    assumed = _in_typical_lives(problem)
    truths = [replace(assumed, shape=shape) for shape in _checked(true_shapes)]
    for each in (assumed, *truths):
        check_effort(each, episodes, seed)
    policies = {"oracle": _fast(shared_oracle(assumed), assumed)}
    for name, make in HEURISTICS.items():
        policies[name] = (
            _fast(make(assumed), assumed) if name in _SLOW_HEURISTICS else make(assumed)
        )

    results = []
    for truth in truths:
        # Seeded afresh, so that a shape's figures do not depend on which others were asked for.
        policies["thompson"] = HEURISTICS["thompson"](assumed, seed)
        oracle = shared_oracle(truth)
        informed = policies["oracle"] if truth == assumed else _fast(oracle, truth, False)
        best = _losses(truth, truth.shape, informed, episodes, seed)
        extras = [
            _extra_loss(name, _losses(assumed, truth.shape, policy, episodes, seed), best)
            for name, policy in policies.items()
        ]
        results.append(ShapeResult(truth.shape, optimum(truth), extras))
    return results


def _checked(true_shapes: Sequence[float]) -> list[float]:
    shapes = sorted({finite_number("true_shape", shape) for shape in true_shapes})
    if not 1 <= len(shapes) <= _MOST_SHAPES:
        raise ValueError(f"got {len(shapes)} true shapes. Pass from 1 to {_MOST_SHAPES}.")
    least, most = LIMITS["shape"]
    for shape in shapes:
        if not least <= shape <= most:
            raise ValueError(
                f"true_shape is {shape:g}, past the solver's limits of {least:g} to {most:g}. "
                "Pass one within them."
            )
    return shapes


def _in_typical_lives(problem: Problem) -> Problem:
    ScaledProblem.of(problem)  # refuses a problem past the limits, in the user's own terms
    life = problem.typical_life
    return replace(
        problem,
        discount_rate=problem.discount_rate * life,
        prior_b=problem.prior_c,
        min_age=problem.effective_min_age / life,
    )


def _fast(policy: Policy, problem: Problem, any_true_shape: bool = True) -> Policy:
    return Tabulated(policy, Codec(problem, tail_for(problem)), any_true_shape)


def _losses(
    believed: Problem, true_shape: float, policy: Policy, episodes: int, seed: int
) -> Floats:
    """The raw loss of each sub-environment's first episode."""
    envs = BatchEnv(episodes, problem=believed, true_shape=true_shape, tail=tail_for(believed))
    states, _ = envs.reset(seed=seed)
    ages, losses = np.zeros((2, episodes))
    running = np.arange(episodes)
    while len(running):
        ages[running] = policy(*states[running].T)
        states, rewards, terminated, _, _ = envs.step(ages)
        losses[running] -= rewards[running]
        running = running[~terminated[running]]
    return losses


def _extra_loss(name: str, losses: Floats, best: Floats) -> ExtraLoss:
    if not best.any():
        raise ValueError("no part was replaced in any episode. Pass more episodes.")
    ratio = float(losses.mean() / best.mean())
    # The delta method for a ratio of paired means.
    stderr = float((losses - ratio * best).std(ddof=1) / best.mean()) / math.sqrt(len(best))
    return ExtraLoss(name, ratio - 1, ratio - 1 - _Z_95 * stderr, ratio - 1 + _Z_95 * stderr)


def plot_extra_losses(results: list[ShapeResult], shape: float, path: Path) -> None:
    figure, (axes,) = new_figure(panel=(7.6, 4.2))
    shapes = [result.true_shape for result in results]
    for same in zip(*(result.policies for result in results), strict=True):
        style = {"color": "black", "zorder": 3} if same[0].policy == "oracle" else {"linewidth": 1}
        extra = [100 * x.extra_loss for x in same]
        margin = [100 * (x.high - x.extra_loss) for x in same]
        axes.errorbar(
            shapes, extra, margin, fmt="o-", markersize=4, capsize=3, label=same[0].policy, **style
        )
    axes.axvline(shape, color="0.6", linestyle=":", zorder=0)
    # Running to failure can lose a hundred times what the others do.
    axes.set_yscale("symlog", linthresh=10)
    every = [x for result in results for x in result.policies]
    ticks = [0, 5, *(digit * 10**power for power in range(1, 7) for digit in (1, 2, 5))]
    axes.set_yticks(ticks, [f"{tick:,}%" for tick in ticks])
    axes.set_ylim(min(100 * x.low for x in every) - 1, max(130 * x.high for x in every) + 1)
    axes.minorticks_off()
    axes.grid(axis="y", color="0.92")
    axes.set(xlabel="true shape", ylabel="extra loss (logarithmic above 10%)")
    axes.set_title(f"Assuming shape {shape:g}, with 95% intervals")
    figure.legend(loc="outside right center", frameon=False)
    save_figure(figure, path)
