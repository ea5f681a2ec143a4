"""How long simulated episodes must be, and the limits on the work."""

from age_env import Problem
from age_env._shared import end_time, whole_number
from baselines._bellman.scaled import ScaledProblem
from baselines.heuristics import HEURISTICS
from baselines.scoring._sampled.simulation import tail_for

LEAST_EPISODES = 30  # fewer give no usable standard error
_MOST_EPISODES = 1_000_000
_MOST_STEPS = 1e6
_MOST_UPDATES = 1e10


def check_effort(problem: Problem, episodes: int, seed: int, items: int = 1) -> None:
    """Refuse, before anything is solved, a problem past the limits or a simulation of hours."""
    ScaledProblem.of(problem)
    whole_number("episodes", episodes, least=LEAST_EPISODES, most=_MOST_EPISODES)
    whole_number("seed", seed, least=0, most=2**128)
    age = HEURISTICS["certainty_equivalent"](problem)(problem.prior_b, problem.prior_c)
    steps = items * end_time(problem, tail_for(problem)) / min(age, problem.typical_life)
    if steps > _MOST_STEPS:
        fix = "fewer items or " if items > 1 else ""
        raise ValueError(
            f"one episode takes about {steps:.1e} steps, past the limit of {_MOST_STEPS:.0e}. "
            f"Pass {fix}a higher discount_rate."
        )
    if steps * items * episodes > _MOST_UPDATES:
        fix = " or items" if items > 1 else ""
        raise ValueError(
            f"{episodes:,} episodes update a part about {steps * items * episodes:.1e} times, "
            f"past the limit of {_MOST_UPDATES:.0e}. Pass fewer episodes{fix}."
        )
