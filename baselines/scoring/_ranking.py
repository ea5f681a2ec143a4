"""The scores of the oracle, the heuristics and the clairvoyant bound on one problem."""

import warnings
from dataclasses import dataclass

from age_env import Problem
from baselines._output.text import percent, table
from baselines.heuristics import HEURISTICS, clairvoyant_risk
from baselines.scoring import evaluate, simulate
from baselines.scoring._policies import shared_oracle

_THOMPSON_EPISODES = 4000
# Keeps the simulation to seconds when episodes are long.
_THOMPSON_STEPS = 2e6
_LEAST_PACE_TO_SIMULATE = 1e-3


@dataclass(frozen=True)
class Score:
    """`method` is solve, bound, evaluate or simulate. For simulate, `error` is a standard error."""

    name: str
    risk: float
    regret: float
    error: float
    method: str


def print_scores(scores: list[Score]) -> None:
    rows = [
        (s.name, f"{s.risk:.6g}", percent(s.regret), f"{s.error:.0e}", s.method) for s in scores
    ]
    print(table(["Policy", "Risk", "Regret", "Error", "Method"], rows))
    print("\nRegret is risk / optimal risk - 1. For simulate, the error is one standard error.")
    print("The clairvoyant is told the failure rate, so no policy can match it.")


def baseline_scores(problem: Problem) -> list[Score]:
    """From the least risk to the greatest."""
    oracle = shared_oracle(problem)
    optimum = float(oracle.risk(problem.prior_b, problem.prior_c))
    bound = clairvoyant_risk(problem)
    scores = [
        Score("clairvoyant", bound, bound / optimum - 1, oracle.error, "bound"),
        Score("oracle", optimum, 0.0, oracle.error, "solve"),
    ]
    pace = problem.discount_rate * problem.typical_life
    for name, make in HEURISTICS.items():
        if name != "thompson":
            exact = evaluate(problem, make(problem))
            scores.append(Score(name, exact.risk, exact.regret, exact.error, "evaluate"))
        elif pace >= _LEAST_PACE_TO_SIMULATE:
            episodes = int(min(_THOMPSON_EPISODES, _THOMPSON_STEPS * pace / 10))
            run = simulate(problem, make(problem), episodes)
            scores.append(
                Score(name, optimum * (1 + run.regret), run.regret, run.stderr, "simulate")
            )
        else:
            warnings.warn(
                "thompson is left out: it is random, and episodes are too long to simulate quickly "
                f"when discount_rate × typical life is below {_LEAST_PACE_TO_SIMULATE:g}.",
                stacklevel=2,
            )
    return scores[:2] + sorted(scores[2:], key=lambda score: score.risk)
