"""Scoring whatever a run trained: at its end, and along the way for its learning curve."""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property, partial
from statistics import fmean
from typing import Any, NamedTuple, SupportsFloat, TypeAlias, cast

import numpy as np
from gymnasium.spaces import Box
from gymnasium.vector import VectorEnv

from age_env import Problem
from age_env._shared import Menu
from agents._records.formats import Logged, Point, Record
from agents._tracks import Scenario, Track, mean_score
from baselines._shared import (
    AccuracyWarning,
    Actor,
    Bases,
    Score,
    ages_of,
    layers,
    optimum,
    policy_of,
    score,
    score_agent,
)
from baselines.scoring import Policy, play

Agent: TypeAlias = Any  # a function, a module, an object with predict, or a policy(b, c, t)
Wrap: TypeAlias = Callable[[VectorEnv], VectorEnv]

# A curve's points are evenly spaced in log steps, from this share of the budget to its end.
_FIRST_SHARE = 1 / 256
_POINTS, _POINTS_FOR_MANY_PROBLEMS = 16, 3
# `play` adds extra episodes from 100 up. For long episodes or many problems, those cost too much.
_QUICK_EPISODES, _FEW_EPISODES = 200, 96
_SEED = 2**126  # far from any that training uses
_LONG = 50  # typical lives in an episode
_TRIAL_SIZE = 7  # unlike the length of any observation, so that no shape fits by chance
_ANY_ACTIONS = Box(-1.0, 1.0, (1,))
_MOST_METRICS, _LONGEST_NAME = 100, 100


class Estimate(NamedTuple):
    regret: float
    error: float
    method: str


@dataclass(frozen=True)
class Scorer:
    """Scores agents on one scenario, in the environment that its track makes.

    Attributes:
        env_id: The id in which the agents act, if it is not the track's.
        wrap: Puts the user's wrappers around each batch.
        options: Further arguments of each batch, which leave the task as it is.
    """

    track: Track
    scenario: Scenario
    env_id: str | None = None
    wrap: Wrap | None = None
    options: Record = field(default_factory=dict)

    @cached_property
    def menu(self) -> Menu | None:
        return self.track.menu(self.scenario)

    def scores(self, name: str, agent: Agent, episodes: int | None = None) -> list[Score]:
        """The score on each problem. By default a sampled one has an error of about 3% of it."""
        problems, menu = self.scenario.problems, self.menu
        episodes = episodes or self.track.episodes
        if self.is_policy(agent):
            return [score(name, problem, agent, episodes, menu) for problem in problems]
        scores = [score_agent(name, agent, self._maker(problem), episodes) for problem in problems]
        if self.env_id in (None, self.track.env_id):
            return scores
        # Another id may have a menu, and so an optimum, of its own.
        return [
            replace(each, regret=each.risk / optimum(problem, menu) - 1)
            for each, problem in zip(scores, problems, strict=True)
        ]

    def quick(self, agent: Agent) -> Estimate:
        """The mean regret over the problems, from few episodes if it is sampled."""
        problem, *others = self.scenario.problems
        is_long = _LONG * problem.typical_life < 1 / problem.discount_rate
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AccuracyWarning)  # the error says it
            if others and not self.is_policy(agent):
                return self._played_on_each(agent)
            mean = mean_score(self.scores("", agent, _FEW_EPISODES if is_long else _QUICK_EPISODES))
        return Estimate(mean.regret, mean.error, mean.method)

    def _played_on_each(self, agent: Agent) -> Estimate:
        """Over many problems the errors average out, so this serves in place of exact scores."""
        runs = []
        for seed, problem in enumerate(self.scenario.problems, _SEED):
            with closing(self._maker(problem)(_FEW_EPISODES)) as batch:
                runs.append(play(agent, batch, _FEW_EPISODES, seed))
        error = math.hypot(*(run.stderr for run in runs)) / len(runs)
        return Estimate(fmean(run.regret for run in runs), error, "play")

    def policy(self, agent: Agent) -> Policy:
        """The policy of an agent that is a function of the belief, on the first problem."""
        if self.is_policy(agent):
            return agent
        return policy_of(agent, self._maker(self.scenario.problems[0])(1))

    def check(self, agent: Agent) -> None:
        """Refuse what cannot be scored here, as far as that shows without calling it."""
        if not callable(agent) and not hasattr(agent, "predict"):
            raise ValueError(
                f"{agent!r:.60} is not an agent. Give a function of a batch of observations, an "
                "object with predict, or a policy(b, c, t)."
            )
        if cause := self._why_no_policy:
            try:
                Actor(agent, _ANY_ACTIONS)
            except ValueError:
                raise ValueError(
                    f"{cause}, so it takes no policy(b, c, t). Give a function of a batch of "
                    "observations, or an object with predict."
                ) from None

    def is_policy(self, agent: Agent) -> bool:
        """Whether this is a `policy(b, c, t)`. It is called in both ways to find out."""
        self.check(agent)
        if self._why_no_policy or hasattr(agent, "predict"):
            return False
        problem = self.scenario.problems[0]
        with closing(self._maker(problem)(_TRIAL_SIZE)) as batch:
            as_agent = _fault_in(partial(_act_once, agent, batch))
        as_policy = _fault_in(partial(_choose_ages_once, agent, problem))
        if as_agent and as_policy:
            raise ValueError(
                f"the agent cannot be called. As agent(observations) it gave {as_agent!r}, and as "
                f"policy(b, c, t) it gave {as_policy!r}. Make it take one of those forms."
            ) from ExceptionGroup("the two calls", [as_agent, as_policy])
        if not as_agent and not as_policy:
            warnings.warn(
                "The agent answers both as agent(observations) and as policy(b, c, t), and is "
                "scored as the first. If it is a policy, make all three arguments required.",
                stacklevel=1,
            )
        return as_agent is not None

    @property
    def _why_no_policy(self) -> str | None:
        if cause := self.track.why_no_policy:
            return f"the {self.track.name} track {cause}"
        return None if self.wrap is None else "this task scores through wrappers"

    def _maker(self, problem: Problem) -> Callable[[int], VectorEnv]:
        scenario = self.scenario.on(problem)
        make = partial(self.track.make_env, scenario, env_id=self.env_id, **self.options)
        return make if self.wrap is None else partial(_wrapped, self.wrap, make)


def _wrapped(wrap: Wrap, make: Callable[[int], VectorEnv], size: int) -> VectorEnv:
    """`wrap` may also make a batch of its own, for wrappers that go around single environments."""
    batch = make(size)
    wrapped = wrap(batch)
    if not hasattr(wrapped, "step"):
        raise ValueError(
            f"the function given to score_through returned {wrapped!r:.60}. Return the batch that "
            "it gets, with your wrappers around it."
        )
    *_, innermost = layers(wrapped)
    if innermost is batch.unwrapped:
        return wrapped
    again = wrap(make(size))
    if any(layer is innermost for layer in layers(again)):
        raise ValueError(
            "the function given to score_through returns the same environment each time, and "
            "scoring would reset and close it. Put your wrappers around the batch that it gets."
        )
    again.close()
    if _task_of(wrapped) != _task_of(batch):
        raise ValueError(
            "the function given to score_through returned an environment with another problem, id "
            "or dials than this run is scored on. Put your wrappers around the batch that it gets."
        )
    return wrapped


def _task_of(env: VectorEnv) -> object:
    bases = Bases(env)
    return bases.problems(), bases.codec().spaces()


def _fault_in(call: Callable[[], None]) -> Exception | None:
    try:
        call()
    except Exception as error:  # each library refuses wrong arguments in its own way
        return error
    return None


def _act_once(agent: Agent, batch: VectorEnv) -> None:
    Actor(agent, batch.single_action_space)(batch.reset(seed=0)[0], np.ones(batch.num_envs, bool))


def _choose_ages_once(policy: Policy, problem: Problem) -> None:
    b, c, t = (np.full(_TRIAL_SIZE, x) for x in (problem.prior_b, problem.prior_c, 0.0))
    if (least := ages_of(policy, b, c, t).min()) < 0:
        raise ValueError(f"the policy returned a negative age, {least:g}.")


def numbers_of(result: Score) -> Record:
    return {key: value for key, value in asdict(result).items() if key != "name"}


class Curve:
    """A run's regret at fixed shares of its budget, and its own metrics.

    Args:
        shares: The shares of the budget at which a point is due, in place of the usual ones.
        on_point: Is called as `on_point(steps, regret=...)` for each new point.
        kept, digits: The most values that are kept of one metric, and their significant digits.
            These defaults suit the built-in agents, whose records ship with the package.
    """

    def __init__(
        self,
        scorer: Scorer,
        budget: int,
        shares: Sequence[float] | None = None,
        on_point: Callable[..., None] | None = None,
        *,
        kept: int = 32,
        digits: int = 4,
    ) -> None:
        if shares is None:
            count = _POINTS if len(scorer.scenario.problems) == 1 else _POINTS_FOR_MANY_PROBLEMS
            shares = [_FIRST_SHARE ** (1 - index / count) for index in range(count)]
        self.scorer, self.points = scorer, list[Point]()
        self._due = [round(share * budget, 3) for share in shares]
        self._on_point, self._kept, self._digits = on_point, kept, digits
        self._series: dict[str, _Series] = {}

    def is_due(self, steps: int) -> bool:
        return bool(self._due) and steps >= self._due[0]

    def offer(self, steps: int, agent: Agent) -> None:
        """Score the agent if a point is due. The learner is told nothing."""
        if self.is_due(steps):
            self.add(steps, self.scorer.quick(agent))

    def add(self, steps: int, found: Estimate) -> None:
        """One point stands for all that were due by then."""
        self._due = [due for due in self._due if due > steps]
        self.points.append(cast(Point, {"steps": steps, **found._asdict()}))
        if self._on_point:
            self._on_point(steps, regret=found.regret)

    def log(self, steps: int, /, **metrics: SupportsFloat) -> None:
        for name, value in self.checked(metrics).items():
            rounded = float(f"{value:.{self._digits}g}")
            series = self._series.setdefault(name, _Series(self._kept))
            series.add(steps, rounded if math.isfinite(rounded) else None)

    def checked(self, metrics: Mapping[str, SupportsFloat]) -> dict[str, float]:
        """The metrics as floats. A bad one is refused before any is kept."""
        for name in metrics.keys() - self._series.keys():
            if name == "regret":
                raise ValueError("the metric regret is the learning curve. Choose another name.")
            if not (name.strip() and name.isprintable() and len(name) <= _LONGEST_NAME):
                raise ValueError(
                    f"{name!r:.60} cannot name a metric. Use 1 to {_LONGEST_NAME} printable "
                    "characters."
                )
        if len(self._series.keys() | metrics.keys()) > _MOST_METRICS:
            raise ValueError(
                f"a run keeps at most {_MOST_METRICS} metrics. Write any others to task.folder."
            )
        return {name: _number(name, value) for name, value in metrics.items()}

    @property
    def metrics(self) -> dict[str, list[Logged]]:
        return {name: series.thinned() for name, series in self._series.items()}


class _Series:
    """Values at even intervals, with the first and the last, in a bounded amount of memory."""

    def __init__(self, kept: int) -> None:
        self._kept, self._count, self._stride = kept, 0, 1
        self._values: list[Logged] = []

    def add(self, steps: int, value: float | None) -> None:
        self._last = steps, value
        if self._count % self._stride == 0:
            self._values.append(self._last)
        self._count += 1
        if len(self._values) > 8 * self._kept:
            self._values, self._stride = self._values[::2], 2 * self._stride

    def thinned(self) -> list[Logged]:
        values = self._values if self._values[-1] is self._last else [*self._values, self._last]
        places = np.linspace(0, len(values) - 1, min(self._kept, len(values)))
        return [values[round(place)] for place in places]


def _number(name: str, value: SupportsFloat) -> float:
    if not isinstance(value, str | bytes):
        with suppress(TypeError, ValueError, RuntimeError, OverflowError):
            return float(value.item() if hasattr(value, "item") else value)
    raise ValueError(
        f"the metric {name} must be one number, got {value!r:.60}. For an array, log its mean."
    )
