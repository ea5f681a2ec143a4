"""What every built-in learner offers, and what it is given to learn from."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from importlib.util import find_spec
from typing import Any, ClassVar, Generic, Protocol, Self, TypeAlias, TypeVar

import numpy as np
from gymnasium import Env
from gymnasium.vector import VectorEnv
from numpy.typing import NDArray

from age_env import Problem
from age_env._shared import Codec, Indices, ScoredEnv, ids, whole_number

Setting: TypeAlias = float | str | Sequence[int] | None
# From a setting's name and a user's value to the value to use. It raises ValueError on a bad one.
Check = Callable[[str, object], object]
# Observations or actions, in float32 or float64 as the id has them.
Numbers = NDArray[np.floating]
Actions = Numbers | Indices  # whole numbers on a menu
# From observations to the value of every action on the menu, in the environment's own rewards.
QValues = Callable[[Numbers], Numbers]
Description = Mapping[str, Any]  # the content of agent.json


class Model(Protocol):
    """Whatever a learner trains."""

    @property
    def num_timesteps(self) -> int: ...


M = TypeVar("M", bound=Model)


@dataclass(frozen=True)
class Training:
    """What a track hands to a learner for one run. The oracle is not among it.

    Attributes:
        problem: None if every episode draws its own.
        make_env: From a size to a batch, which resets in the step that ends an episode.
        dataset: The logged steps, on a track that offers no environment.
        offer: Takes the steps so far and the current agent, for the learning curve.
        offer_values: Takes the steps so far and a Q-learner's values, to compare with the truth.
        log: Takes the steps so far, and the run's own numbers by name.
    """

    problem: Problem | None
    seed: int
    make_env: Callable[[int], VectorEnv]
    dataset: Mapping[str, NDArray[np.number]] | None = None
    offer: Callable[[int, object], object] = lambda steps, agent: None
    offer_values: Callable[[int, QValues], object] = lambda steps, q_values: None
    log: Callable[..., object] = lambda steps, **metrics: None


@dataclass(frozen=True, kw_only=True)
class Learner(ABC, Generic[M]):
    """An algorithm with its settings. The fields are stored as a run's `settings`. gamma is 1.

    Attributes:
        algorithm: The name by which a saved agent finds the learner that loads it.
        steps: The budget of environment steps. Training ends with the rollout that reaches it.
        env_id: The id in which it trains and is scored.
        options: Further arguments, which are passed on by name.
        model_file: The name of the saved model, beside agent.json.
        checks: The fields and options that `--set` may change, each with its check.
        stored_layout: The stored settings that `load` reads, which must pass their checks.
    """

    algorithm: str
    steps: int
    env_id: str = ids.NORMALIZED
    options: dict[str, Any] = field(default_factory=dict)

    model_file: ClassVar[str]
    checks: ClassVar[Mapping[str, Check]] = {}
    stored_layout: ClassVar[tuple[str, ...]] = ()

    @abstractmethod
    def train(self, training: Training) -> M: ...

    @abstractmethod
    def save(self, model: M) -> bytes: ...

    @abstractmethod
    def load(self, content: bytes, description: Description, problem: Problem | None) -> M:
        """The settings in `description` may differ from these."""

    def agent_of(self, model: M) -> object:
        """The deterministic agent, as `play` takes it."""
        return model

    @property
    def title(self) -> str:
        """Whose code this is, in words. The name `ppo` alone stands for two learners."""
        return self.algorithm

    @property
    def needs(self) -> tuple[str, ...]:
        """The modules that it needs beyond the base install."""
        return ()

    @property
    def takes_menu(self) -> bool:
        """Whether it can choose from a menu of actions."""
        return False

    def require_installed(self) -> None:
        for module in self.needs:
            if find_spec(module) is None:
                raise ValueError(
                    f"this needs {module.replace('_', '-')}, which is not installed. "
                    "Install the train extra, from a clone: pip install '.[train]'."
                )

    def tunable(self) -> dict[str, Setting]:
        """The settings that may be changed, with their values. One that is None is not in use."""
        values = vars(self) | self.options
        return {name: it for name, it in values.items() if name in self.checks and it is not None}

    def tuned(self, changes: Mapping[str, object]) -> Self:
        """A copy with these changes, which name `steps` or what is `tunable`."""
        offered, options = self.tunable(), dict(self.options)
        fields: dict[str, Any] = {"options": options}
        for name, value in changes.items():
            if name == "steps":
                fields[name] = checked_steps(value)
            elif name in offered:
                (options if name in options else fields)[name] = self.checks[name](name, value)
            else:
                raise ValueError(f"there is no setting {name!r}. Choose from {', '.join(offered)}.")
        return replace(self, **fields)


def codec_of(env: Env | VectorEnv) -> Codec:
    """An environment's own account of its view, its menu and its spaces."""
    assert isinstance(env.unwrapped, ScoredEnv)
    return env.unwrapped._describe().codec


def checked_steps(steps: object) -> int:
    return whole_number("steps", steps, most=10**9)


def checked_seed(seed: object) -> int:
    # NumPy's global generator, which stable-baselines3 seeds, takes no more.
    return whole_number("seed", seed, least=0, most=2**32 - 1)
