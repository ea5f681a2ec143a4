"""The scores of the oracle, the heuristics and the clairvoyant bound on one problem."""

from dataclasses import dataclass

from age_env import Problem
from baselines._scoring.policies import shared_oracle
from baselines.heuristics import HEURISTICS, clairvoyant_risk
from baselines.scoring import evaluate, simulate

_THOMPSON_EPISODES = 4000
# Keeps the simulation to seconds when episodes are long.
_THOMPSON_STEPS = 2e6


@dataclass(frozen=True)
class Score:
    """`method` is solve, bound, evaluate or simulate. For simulate, `error` is a standard error."""

    name: str
    risk: float
    regret: float
    error: float
    method: str


def baseline_scores(problem: Problem) -> list[Score]:
    """From the least risk to the greatest."""
    oracle = shared_oracle(problem)
    optimum = float(oracle.risk(problem.prior_b, problem.prior_c))
    bound = clairvoyant_risk(problem)
    scores = [
        Score("clairvoyant", bound, bound / optimum - 1, oracle.error, "bound"),
        Score("oracle", optimum, 0.0, oracle.error, "solve"),
    ]
    for name, make in HEURISTICS.items():
        if name == "thompson":
            steps = 10 / (problem.discount_rate * problem.typical_life)
            episodes = int(max(min(_THOMPSON_EPISODES, _THOMPSON_STEPS / steps), 30))
            run = simulate(problem, make(problem), episodes)
            risk = optimum * (1 + run.regret)
            scores.append(Score(name, risk, run.regret, run.stderr, "simulate"))
        else:
            exact = evaluate(problem, make(problem))
            scores.append(Score(name, exact.risk, exact.regret, exact.error, "evaluate"))
    return scores[:2] + sorted(scores[2:], key=lambda score: score.risk)
