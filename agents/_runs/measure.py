"""Score whatever a run trained, and the simple rules beside it."""

import inspect
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from statistics import fmean
from typing import Any

import gymnasium as gym

from age_env import Problem
from agents._runs.memoryless import fit_memoryless
from agents._runs.tracks import Track
from baselines._shared import Score, baseline_scores, policy_of, score, score_agent
from baselines.offline import BEHAVIOURS
from baselines.scoring import Policy, evaluate

_CURVE_EPISODES = 200
_CURVE_SHARES = (1 / 16, 1 / 8, 1 / 4, 1 / 2, 3 / 4)
_SHARES_FOR_MANY_PROBLEMS = (1 / 8, 1 / 2)
# The others would take minutes on the family's problems.
_FAMILY_HEURISTICS = ("myopic", "certainty_equivalent", "best_fixed_ratio")


def is_policy(actor: Any) -> bool:
    """Whether this is a `policy(b, c, t)`, and not an agent, which takes observations."""
    if not callable(actor) or not _takes(actor, 3):
        return False
    if not _takes(actor, 1):
        return True
    if hasattr(actor, "predict"):
        return False
    first = next(iter(_signature(actor).parameters.values()))
    return first.name == "b" or first.kind is first.VAR_POSITIONAL


def _signature(actor: Any) -> inspect.Signature:
    try:
        # A PyTorch module takes any arguments, and passes them to `forward`.
        return inspect.signature(getattr(actor, "forward", actor))
    except ValueError:  # a compiled function
        return inspect.signature(lambda *arguments: None)


def _takes(actor: Any, count: int) -> bool:
    try:
        _signature(actor).bind(*range(count))
    except TypeError:
        return False
    return True


def belief_policy(problem: Problem, actor: Any, env_id: str) -> Policy:
    """The policy of an agent that is a function of the belief."""
    return actor if is_policy(actor) else policy_of(actor, gym.make_vec(env_id, problem=problem))


def measure(
    name: str, problem: Problem, actor: Any, env_id: str, episodes: int | None = None
) -> Score:
    """Score a policy, or an agent that acts in the bare id.

    A sampled score has a stream of its own, and by default the episodes for an error of about 3%.
    """
    if is_policy(actor):
        return score(name, problem, actor, episodes)
    return score_agent(name, problem, actor, env_id, episodes)


def mean_score(scores: Sequence[Score]) -> Score:
    """One policy's mean over problems. The mean error bounds that of the mean regret."""
    means = {key: fmean(vars(s)[key] for s in scores) for key in ("risk", "regret", "error")}
    roughest = max(scores, key=lambda each: each.method in ("simulate", "play"))
    return Score(scores[0].name, method=roughest.method, **means)


@dataclass(frozen=True)
class GroupScore(Score):
    """A mean over problems, with the regret on each."""

    regrets: list[float]


def floor_scores(
    track: Track, problems: Sequence[Problem], scenario: str | None = None
) -> list[Score]:
    """The bound, the oracle, and the simple rules of a track's table, as means over problems.

    `scenario` names the dataset on the offline track.
    """
    by_name = defaultdict(list)
    for problem in problems:
        heuristics = baseline_scores(problem, _FAMILY_HEURISTICS if track.draws_problems else None)
        for each in (*heuristics, *own_floors(track, problem, scenario)):
            by_name[each.name].append(each)
    bound, oracle, *rules = (
        GroupScore(**vars(mean_score(scores)), regrets=[each.regret for each in scores])
        if len(scores) > 1
        else scores[0]
        for scores in by_name.values()
    )
    return [bound, oracle, *sorted(rules, key=lambda rule: rule.regret)]


def own_floors(track: Track, problem: Problem, scenario: str | None) -> list[Score]:
    """The rules that are told no more than the track's agents."""
    if track.hides_belief:
        return [measure(track.floor, problem, fit_memoryless(problem), track.env_id)]
    if not track.is_offline:
        return []
    assert scenario is not None
    behaviour = BEHAVIOURS[scenario]
    noisy = evaluate(problem, behaviour.median_age, noise=behaviour.noise)
    return [
        Score("behaviour", noisy.risk, noisy.regret, noisy.error, "evaluate"),
        score(track.floor, problem, behaviour.median_age),
    ]


def numbers_of(result: Score) -> dict[str, Any]:
    return {key: value for key, value in asdict(result).items() if key != "name"}


class Curve:
    """The mean regret at fixed shares of a step budget. It tells the learner nothing."""

    def __init__(
        self,
        problems: Sequence[Problem],
        budget: int,
        shares: Sequence[float] | None = None,
        log: Callable[[int, float], None] | None = None,
    ) -> None:
        if shares is None:
            shares = _CURVE_SHARES if len(problems) == 1 else _SHARES_FOR_MANY_PROBLEMS
        self.points: list[dict[str, Any]] = []
        self.problems, self._log = tuple(problems), log
        self._due = [share * budget for share in shares]

    def offer(self, steps: int, actor: Any, env_id: str) -> float | None:
        """Add a point if one is due, and return its regret."""
        if not self._due or steps < self._due[0]:
            return None
        self._due = [due for due in self._due if due > steps]
        regret = self.regret(actor, env_id)
        self.points.append({"steps": steps, "regret": regret})
        if self._log:
            self._log(steps, regret)
        return regret

    def regret(self, actor: Any, env_id: str) -> float:
        return fmean(measure("", p, actor, env_id, _CURVE_EPISODES).regret for p in self.problems)
