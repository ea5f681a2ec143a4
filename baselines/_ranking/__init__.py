"""The scores of the oracle, the heuristics and the clairvoyant bound on one problem."""

import warnings
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import gymnasium as gym

from age_env import Problem
from age_env._shared import Menu
from baselines._output.figures import label, new_figure, save_figure
from baselines._output.text import percent, table
from baselines._policies import optimum, shared_oracle
from baselines._ranking.choice import Score, score, simulated_score
from baselines.heuristics import HEURISTICS, clairvoyant_risk

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_THOMPSON_EPISODES = 4000
# Keeps the simulation to seconds when episodes are long.
_THOMPSON_STEPS = 2e6
_LEAST_PACE_TO_SIMULATE = 1e-3


def print_scores(scores: list[Score]) -> None:
    rows = [
        (s.name, f"{s.risk:.6g}", percent(s.regret), f"{s.error:.0e}", s.method) for s in scores
    ]
    print(table(["Policy", "Risk", "Regret", "Error", "Method"], rows))
    sampled = "simulate and play" if any(s.method == "play" for s in scores) else "simulate"
    print(f"\nRegret is risk / optimal risk - 1. For {sampled}, the error is one standard error.")
    print("The clairvoyant is told the failure rate, so no policy can match it.")


def baseline_scores(
    problem: Problem, heuristics: Iterable[str] | None = None, menu: Menu | None = None
) -> list[Score]:
    """From the least risk to the greatest, with the named heuristics or else all.

    On a menu, the clairvoyant may still set any age.
    """
    names = list(HEURISTICS if heuristics is None else heuristics)
    for name in names:
        if name not in HEURISTICS:
            raise ValueError(f"unknown heuristic {name!r}. Choose from {', '.join(HEURISTICS)}.")
    error, best = shared_oracle(problem, menu).error, optimum(problem, menu)
    bound = clairvoyant_risk(problem)
    scores = [
        Score("clairvoyant", bound, bound / best - 1, error, "bound"),
        Score("oracle", best, 0.0, error, "solve"),
    ]
    pace = problem.discount_rate * problem.typical_life
    for name in names:
        policy = HEURISTICS[name](problem, menu=menu)
        if name != "thompson":
            scores.append(score(name, problem, policy, menu=menu))
        elif pace >= _LEAST_PACE_TO_SIMULATE:
            episodes = int(min(_THOMPSON_EPISODES, _THOMPSON_STEPS * pace / 10))
            scores.append(simulated_score(name, problem, policy, episodes, menu))
        else:
            warnings.warn(
                "thompson is left out: it is random, and episodes are too long to simulate quickly "
                f"when discount_rate × typical life is below {_LEAST_PACE_TO_SIMULATE:g}.",
                stacklevel=2,
            )
    return scores[:2] + sorted(scores[2:], key=lambda each: each.risk)


@dataclass(frozen=True)
class MenuCost:
    """The optimum on one id's menu. `cost` is its risk / that of continuous actions - 1."""

    id: str
    actions: int
    risk: float
    cost: float
    error: float
    action: int
    age: float


def menu_costs(problem: Problem, actions: int) -> list[MenuCost]:
    """For the menu that follows the belief, and for the one that does not."""
    prior, costs = (problem.prior_b, problem.prior_c), []
    for env_id in ("AgeReplacementNormalized-v0", "AgeReplacementMemory-v0"):
        menu = gym.make(env_id, actions=actions).get_wrapper_attr("menu")
        oracle, risk = shared_oracle(problem, menu), optimum(problem, menu)
        cost, age = risk / optimum(problem) - 1, float(oracle.age(*prior))
        action = int(menu.nearest(problem, *prior, age))
        costs.append(MenuCost(env_id, actions, risk, cost, oracle.error, action, age))
    return costs


def print_menu_costs(costs: Sequence[MenuCost]) -> None:
    headers = ["Menu of", "Least risk", "Above optimal", "Error", "First action", "Its age"]
    rows = [
        (m.id, f"{m.risk:.6g}", percent(m.cost), f"{m.error:.0e}", str(m.action), f"{m.age:.5g}")
        for m in costs
    ]
    print(f"\nWith a menu of {costs[0].actions:,} actions:\n{table(headers, rows)}")


def plot_regrets(scores: Sequence[Score], path: Path) -> None:
    figure, (axes,) = new_figure(panel=(7, 3.6))
    draw_regrets(axes, scores, [score for score in scores if score.method != "bound"])
    save_figure(figure, path)


def draw_regrets(axes: "Axes", scores: Sequence[Score], coloured: Collection[Score]) -> None:
    bars = axes.barh(
        range(len(scores)),
        [100 * score.regret for score in scores],
        tick_label=[label(score.name) for score in scores],
        color=["C0" if score in coloured else "0.7" for score in scores],
    )
    axes.bar_label(bars, [percent(score.regret) for score in scores], padding=4)
    axes.axvline(0, color="black", linewidth=0.8)
    axes.set_xscale("symlog", linthresh=1)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.margins(x=0.3)
    axes.invert_yaxis()
    axes.set(xlabel="regret, % (logarithmic beyond 1)", title="Distance from the optimal risk")
