"""Assigning to an environment's settings: each assignment holds from the next reset, or raises."""

import math
from copy import copy
from typing import Any, ClassVar

import numpy as np
from gymnasium.spaces import Box

from age_env._problem import PROBLEM_FIELDS, Problem, require_problem
from age_env._transition import DEFAULT_TAIL, Items


class Setting:
    """A constructor's argument that may be assigned later. Its value is in the instance's dict."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, env: Any, owner: type | None = None) -> Any:
        if env is None:
            return self
        if self._name not in vars(env):
            raise AttributeError(f"{type(env).__name__} has no attribute {self._name!r}")
        return vars(env)[self._name]

    def __set__(self, env: "Configurable", value: Any) -> None:
        env._assign(self._name, value)


class Fixed(Setting):
    """A constructor's argument whose assignment would otherwise change nothing, or only a part."""

    def __set__(self, env: "Configurable", value: Any) -> None:
        fix = f"Pass {self._name} when you make the environment."
        if self._name in ("scenario", *PROBLEM_FIELDS):
            fix = "Assign a whole Problem to `problem`."
        raise AttributeError(f"{self._name} cannot be assigned. {fix}")


class Configurable:
    """`_configure` derives the next episodes' rules from the settings, and a reset enacts them."""

    problem, true_rate, true_shape = Setting(), Setting(), Setting()
    scenario, tail, uniform_info = Fixed(), Fixed(), Fixed()
    shape, planned_cost, failure_cost, discount_rate = Fixed(), Fixed(), Fixed(), Fixed()
    prior_b, prior_c, min_age = Fixed(), Fixed(), Fixed()

    # The attributes that a running episode reads, and what each is taken from.
    _IN_FORCE: ClassVar[dict[str, str]] = {"_problem": "problem", "_live_items": "_items"}
    _problem: Problem
    _live_items: Items
    _spaces: tuple[Box, Box]
    _tail = DEFAULT_TAIL
    _uniform_info = False
    _draws_problems = False

    def _store(self, **settings: Any) -> None:
        # Not update(): CPython 3.11 reads attributes slowly from the dict that vars() first makes.
        self.__dict__ = {**vars(self), **settings}

    def _configure(self) -> tuple[Box, Box]:
        """Check the settings, and return the observation space and action space that they need."""
        raise NotImplementedError

    def _configure_items(self, problem: Problem) -> None:
        self._items = Items(problem, self.true_rate, self.true_shape)
        self._store(true_rate=self._items.true_rate, true_shape=self._items.true_shape)

    def _enact(self) -> None:
        settings = vars(self)
        for name, source in self._IN_FORCE.items():
            settings[name] = settings[source]

    def _assign(self, name: str, value: Any) -> None:
        trial = copy(self)  # so that a refusal changes nothing
        trial._store(**{name: value})
        if name == "problem":
            require_problem(value)
            trial._draws_problems = False
        (observations, actions), (held, acted) = trial._configure(), self._spaces
        if not np.array_equal([actions.low, actions.high], [acted.low, acted.high]) or np.any(
            observations.high > held.high
        ):
            raise ValueError(
                f"this {name} needs other spaces, and agents and wrappers have read the old ones. "
                "Make a new environment. The normalized, memory and family ids take any problem."
            )
        self._store(**vars(trial))

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._store(**state)
        if "_problem" not in state:  # pickled by version 0.1
            self._enact()
            prefix = "single_" if "num_envs" in state else ""
            self._spaces = state[f"{prefix}observation_space"], state[f"{prefix}action_space"]
            if codec := state.get("_codec"):
                self._tail = math.exp(-codec.problem.discount_rate * codec.end)
