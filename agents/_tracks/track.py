"""What a track is. One that differs from the usual overrides these methods, in its own file."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from statistics import fmean
from typing import Any, ClassVar

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from numpy.typing import NDArray

from age_env._shared import PROBLEM_FIELDS, Menu, choose_problem, finite_number
from agents._learners import Learner, Training, checked_steps, codec_of
from agents._tracks.scenario import Ladder, Scenario, swept_ladders
from agents._tracks.true_values import ValueLog
from baselines._shared import Score, baseline_scores, optimum

_CHANGED = re.compile(r"(\w+)\[(.{1,200})\]")


@dataclass(frozen=True, kw_only=True)
class Track:
    """One exam.

    Attributes:
        tests: What it tests, in a few words.
        columns: The scenarios of its table.
        steps: The budget of a user's agent, and on all but `control` that of every agent.
        agents: The built-in agents, the best first.
        floor: The heuristic that an agent should beat.
        own_ladders: Those that its scenarios form.
        variants: Agents that run on some scenarios only, unless others are asked for.
        notes: Sentences for below its table. A name stands between backticks.
        format_version: The least version of a stored file that knows this track.
        harmless: What an agent may do here without a departure, though not on every track.
        pools_scenarios: Whether its table has a score over all scenarios together.
        episodes: Those of a sampled final score on each problem. None asks for an error of 3%.
    """

    name: str
    tests: str
    env_id: str
    columns: tuple[Scenario, ...]
    steps: int
    agents: Mapping[str, Learner]
    floor: str = "best_fixed_ratio"
    own_ladders: tuple[Ladder, ...] = ()
    variants: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    format_version: int = 2

    harmless: ClassVar[Collection[str]] = ("render",)
    pools_scenarios: ClassVar[bool] = True
    episodes: ClassVar[int | None] = None

    # Scenarios

    @property
    def scenarios(self) -> tuple[str, ...]:
        return tuple(each.name for each in self.columns)

    def scenario(self, name: str) -> Scenario:
        """One of the track's, or a user's own with a name such as default[discount_rate=0.03]."""
        for each in self.columns:
            if each.name == name:
                return each
        if not (isinstance(name, str) and (parts := _CHANGED.fullmatch(name))):
            raise ValueError(
                f"{name!r:.80} is not among the scenarios of the {self.name} track. "
                f"Choose from {', '.join(self.scenarios)}."
            )
        changes = (each.partition("=") for each in parts[2].split(","))
        return self.sweep(parts[1], {key.strip(): text for key, _, text in changes})

    def sweep(self, origin: str, changes: Mapping[str, float | str]) -> Scenario:
        """The scenario `origin` with other values, or their texts, for some fields and options."""
        scenario = self.scenario(origin)
        offered = dict.fromkeys([*scenario.options, "actions", *PROBLEM_FIELDS])
        numbers = dict(scenario.changes)
        for name, value in changes.items():
            if name not in offered:
                raise ValueError(
                    f"the environment of the {self.name} track has no {name!r:.60}. Choose from "
                    f"{', '.join(offered)}. Only the scale track has the plant's dials."
                )
            numbers[name] = _number(name, value)
        return self.scenario(scenario.origin or origin).changed(numbers)

    def custom(self, name: str, fields: Mapping[str, float]) -> Scenario:
        """What `age-rl train` means by its --scenario and the flags of a problem."""
        if not (self.columns[0].options or _CHANGED.fullmatch(name)):
            return Scenario(name, choose_problem(None, name, **fields))
        scenario = self.scenario(name)
        return scenario.on(choose_problem(scenario.problem, None, **fields))

    def require_usable(self, scenario: Scenario) -> None:
        """Refuse, before any training, a scenario that could not be made or scored."""
        for problem in scenario.problems:
            self.make_env(scenario.on(problem))
        self.optimum(scenario)

    def menu(self, scenario: Scenario) -> Menu | None:
        return codec_of(self.make_env(scenario)).menu

    def optimum(self, scenario: Scenario) -> float:
        """The least risk with the scenario's actions, as a mean over its problems."""
        menu = self.menu(scenario)
        return fmean(optimum(problem, menu) for problem in scenario.problems)

    def ladders(self, names: Sequence[str]) -> list[Ladder]:
        """The ladders that these scenarios form."""
        ours = () if set(names).isdisjoint(self.scenarios) else self.own_ladders
        return [*ours, *swept_ladders(map(self.scenario, names))]

    def trainings(self, names: Sequence[str]) -> list[tuple[str, ...]]:
        """These scenarios in groups. One trained agent is scored on all of a group."""
        return [(name,) for name in names]

    def usual_scenarios(self, agent: str) -> tuple[str, ...]:
        """Those that an agent runs on, unless others are asked for."""
        return self.variants.get(agent, self.scenarios)

    # What an agent learns from

    def make_env(
        self,
        scenario: Scenario,
        num_envs: int | None = None,
        env_id: str | None = None,
        **options: Any,
    ) -> Any:
        """The environment for training and for scoring: single, or a batch of `num_envs`."""
        name, arguments = env_id or self.env_id, scenario.arguments | options
        if num_envs is None:
            return gym.make(name, **arguments)
        return gym.make_vec(name, num_envs, **arguments)

    def dataset(
        self, scenario: Scenario, seed: int, steps: int
    ) -> dict[str, NDArray[np.number]] | None:
        return None

    def require_fit(self, scenario: Scenario, learner: Learner) -> None:
        """Refuse a built-in learner that cannot act in this scenario."""
        if self.menu(scenario) is not None and not learner.takes_menu:
            able = [name for name, each in self.agents.items() if each.takes_menu]
            raise ValueError(
                f"{learner.title} cannot choose from a menu of actions in {learner.env_id}. "
                f"Leave `actions` out, or choose {' or '.join(able)}."
            )

    def training(
        self,
        scenario: Scenario,
        learner: Learner,
        seed: int,
        offer: Callable[[int, object], object] = lambda steps, agent: None,
        log: Callable[..., object] | None = None,
    ) -> Training:
        """What a built-in learner gets. Without a `log`, its values are not measured either."""
        self.require_fit(scenario, learner)
        make_env: partial[VectorEnv] = partial(
            self.make_env, scenario, env_id=learner.env_id, autoreset_mode=AutoresetMode.SAME_STEP
        )
        dataset = self.dataset(scenario, seed, learner.steps)
        training = Training(scenario.problem, seed, make_env, dataset, offer)
        if log is None:
            return training
        return replace(training, log=log, offer_values=ValueLog(make_env, learner.steps, log))

    # The rules for a user's agent

    def offered_id(self, env_id: str | None) -> str:
        """The id to train in, for an agent that asks for this one. A track may refuse it."""
        return self.env_id if env_id is None else env_id.rpartition(":")[2]

    @property
    def why_no_policy(self) -> str | None:
        """Why a policy(b, c, t) cannot be entered, as in "hides the belief". None if it can."""
        return None

    def check_steps(self, steps: object) -> int:
        return checked_steps(steps)

    def steps_used(self, counted: int, budget: int) -> int:
        """The steps that a run is recorded with."""
        return counted

    # The heuristics in its table

    def floors(self, scenario: Scenario) -> list[Score]:
        """The clairvoyant bound, the oracle, and then the heuristics from the best to the worst."""
        (problem,) = scenario.problems
        bound, oracle, *others = baseline_scores(problem, None, self.menu(scenario))
        others += self.own_floors(scenario)
        return [bound, oracle, *sorted(others, key=lambda each: each.regret)]

    def own_floors(self, scenario: Scenario) -> list[Score]:
        """The heuristics that only this track has, which are told no more than its agents."""
        return []


class VeiledTrack(Track):
    """A track whose observation does not show the belief as it is, so nothing else may show it."""

    harmless: ClassVar[Collection[str]] = ()

    def offered_id(self, env_id: str | None) -> str:
        if super().offered_id(env_id) != self.env_id:
            raise ValueError(
                f"the {self.name} track {self.why_no_policy}, so it offers only {self.env_id}. "
                "Leave env_id out."
            )
        return self.env_id

    @property
    def why_no_policy(self) -> str | None:
        return "hides the belief"


class FixedTrack(Track):
    """A track whose scenarios are not one problem in an environment, and so cannot be changed."""

    fixed_because: ClassVar[str]

    def sweep(self, origin: str, changes: Mapping[str, float | str]) -> Scenario:
        raise ValueError(
            f"the {self.name} track {self.fixed_because}, so its scenarios cannot be changed. "
            "Leave --env out, or choose another track."
        )

    def custom(self, name: str, fields: Mapping[str, float]) -> Scenario:
        if fields or name.partition("[")[0] not in self.scenarios:
            raise ValueError(
                f"the {self.name} track {self.fixed_because}, and its --scenario is "
                f"{' or '.join(self.scenarios)}. To score the agent on another problem, train "
                "without the problem's flags and pass them to age-rl compare."
            )
        return self.scenario(name)


def mean_score(scores: Sequence[Score]) -> Score:
    """One policy's mean over problems. The mean error bounds that of the mean regret."""
    means = {key: fmean(vars(s)[key] for s in scores) for key in ("risk", "regret", "error")}
    roughest = max(scores, key=lambda each: each.method in ("simulate", "play"))
    return Score(scores[0].name, method=roughest.method, **means)


def _number(name: str, value: float | str) -> float:
    try:
        number = float(value) if isinstance(value, str) else value
    except ValueError:
        raise ValueError(f"{name} must be a number, got {value!r:.40}.") from None
    return finite_number(name, number)
