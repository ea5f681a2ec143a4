"""The benchmark's tracks: an id, the problems to be scored on, a budget and a floor."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

from age_env import FAMILY_PROBLEMS, SCENARIOS, Problem
from agents._runs.settings import (
    FAMILY_ID,
    MEMORY_ID,
    NORMALIZED_ID,
    RAW_ID,
    TRACK_AGENTS,
    Settings,
)
from baselines.offline import BEHAVIOURS, dataset


@dataclass(frozen=True)
class Track:
    """One exam.

    Attributes:
        tests: What it tests, in a few words.
        scenarios: The columns of its table. On `family` each is a group of problems, and on
            `offline` a dataset.
        steps: The budget of an own agent, and on all but `control` that of every agent.
        floor: The simple rule that an agent should beat.
        variants: Agents that run on the first scenario alone, unless others are asked for.
        is_offline: Whether an agent gets a dataset of `steps` rows, and no environment.
        format_version: The least version of a stored file that knows this track.
    """

    name: str
    tests: str
    env_id: str
    scenarios: tuple[str, ...]
    steps: int
    floor: str = "best_fixed_ratio"
    variants: tuple[str, ...] = ()
    is_offline: bool = False
    format_version: int = 2

    @property
    def agents(self) -> Mapping[str, Settings]:
        """The built-in agents, the best first."""
        return TRACK_AGENTS[self.name]

    @property
    def hides_belief(self) -> bool:
        return self.env_id == MEMORY_ID

    @property
    def draws_problems(self) -> bool:
        """Whether one agent is trained on drawn problems, and scored on every scenario."""
        return self.env_id == FAMILY_ID

    def problems(self, scenario: str) -> tuple[Problem, ...]:
        """The problems over which a scenario's score is the mean."""
        problem = self.training_problem(scenario)
        return FAMILY_PROBLEMS[scenario] if problem is None else (problem,)

    def training_problem(self, scenario: str) -> Problem | None:
        if self.draws_problems:
            return None
        return SCENARIOS["default" if self.is_offline else scenario]

    def dataset(self, scenario: str, seed: int, steps: int) -> dict[str, Any] | None:
        """What an offline run learns from. None on the other tracks."""
        return dataset(scenario, steps, seed) if self.is_offline else None


CONTROL = Track(
    "control",
    "Acting on a given belief",
    NORMALIZED_ID,
    ("default", "informed", "vague", "cheap_failure", "costly_failure", "patient"),
    steps=2_000_000,
    variants=("ppo_plain", "ppo_raw"),
    format_version=1,
)
_OTHERS = (
    Track("explore", "Paying for information", NORMALIZED_ID, ("explore", "bold"), 4_000_000),
    Track(
        "memory",
        "Learning Bayes' rule",
        MEMORY_ID,
        ("default", "vague", "explore"),
        steps=4_000_000,
        floor="memoryless",
        variants=("recurrent_ppo",),
    ),
    Track("family", "Unseen problems", FAMILY_ID, tuple(FAMILY_PROBLEMS), 10_000_000, "myopic"),
    Track("raw", "Badly scaled inputs", RAW_ID, ("default", "vague"), 4_000_000),
    Track(
        "long", "A long memory", MEMORY_ID, ("patient",), 20_000_000, "memoryless", format_version=3
    ),
    Track(
        "offline",
        "Learning from logged data",
        NORMALIZED_ID,
        tuple(BEHAVIOURS),
        steps=100_000,
        floor="clone",
        is_offline=True,
        format_version=3,
    ),
)
TRACKS: Mapping[str, Track] = MappingProxyType({each.name: each for each in (CONTROL, *_OTHERS)})


def track_named(name: str) -> Track:
    if not isinstance(name, str) or name not in TRACKS:
        raise ValueError(f"unknown track {name!r}. Choose from {', '.join(TRACKS)}.")
    return TRACKS[name]
