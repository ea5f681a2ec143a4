"""A row of choices, and how an agent meets it on one problem: spaces, observations and actions."""

from dataclasses import dataclass
from functools import lru_cache
from types import SimpleNamespace
from typing import Any, Self

import numpy as np
from gymnasium.spaces import Box, Discrete, MultiDiscrete, Space
from numpy.typing import ArrayLike, NDArray

from age_env import _core as core
from age_env import _family as family
from age_env._checks import numbers, whole_number
from age_env._core import Params, State
from age_env._limits import DEFAULT_TAIL, END_NAME, end_time
from age_env._ops import ARRAYS, FLOATS, Floats, Mask, Ops, stack
from age_env._pickles import ByValue
from age_env._plant import Dials
from age_env._problem import Problem
from age_env._views import FEATURE_BOUND, MAX_ACTIONS, RAW_VIEW, Menu, View


@dataclass(frozen=True)
class Choices(ByValue, kind="age_env:Choices"):
    """What makes an id. The choices combine freely, except that a menu needs a view with odds.

    Attributes:
        view: What the agent sees, what an action means and how the discount is paid.
        family: Whether the problem is shown, and drawn at each reset unless one is given.
        actions: The size of the menu, or None for continuous actions.
        dials: A plant's, or None for one machine with nothing in the way.
    """

    view: View
    family: bool = False
    actions: int | None = None
    dials: Dials | None = None

    def __post_init__(self) -> None:
        if self.actions is None:
            return
        if not self.view.has_odds:
            raise ValueError(
                "this id takes no `actions`, since its action is the age itself. For a menu of "
                "actions, use AgeReplacementDiscrete-v0."
            )
        size = whole_number("actions", self.actions, least=2, most=MAX_ACTIONS)
        object.__setattr__(self, "actions", size)

    @property
    def machines(self) -> int:
        return self.dials.machines if self.dials else 1

    def params(self, problem: Problem | SimpleNamespace, end: float, ops: Ops = FLOATS) -> Params:
        params = core.params_of(self.view, problem, end, ops)
        return family.with_features(self.view, params, ops) if self.family else params


RAW_CHOICES = Choices(RAW_VIEW)


class Codec(ByValue, kind="age_env:Codec"):
    """Checks a problem, holds its `params`, and asks the view about any arrays of beliefs.

    In a plant, `ages` and `actions` are those of each machine.
    """

    def __init__(
        self, problem: Problem, tail: float = DEFAULT_TAIL, choices: Choices = RAW_CHOICES
    ) -> None:
        end = end_time(problem, tail)
        choices.view.check(problem)
        if choices.family:
            family.require_showable(problem)
        self._load({"problem": problem, "end": end, "tail": tail, "choices": choices}, self._FORMAT)
        if self.min_age >= self.top:
            raise ValueError(
                f"min_age ({self.min_age:g}) must be below {END_NAME} ({end:g}). "
                "Lower min_age or tail."
            )

    @classmethod
    def until(cls, problem: Problem, end: float) -> Self:
        """The raw view with this end time, and no checks."""
        codec, data = cls.__new__(cls), {"problem": problem, "end": end, "tail": DEFAULT_TAIL}
        codec._load({**data, "choices": RAW_CHOICES}, cls._FORMAT)
        return codec

    def on(self, problem: Problem) -> "Codec":
        """The same choices, with another problem."""
        return Codec(problem, self.tail, self.choices)

    def spaces(self) -> tuple[Box, Space]:
        """The observation space and the action space."""
        dials, shown = self.choices.dials, len(self.params.shown)
        least, most = self.view.bounds(self.params)
        bounds = np.array([[*least, *[-FEATURE_BOUND] * shown], [*most, *[FEATURE_BOUND] * shown]])
        low, high = (dials.bounds(bounds) if dials else bounds).astype(self.view.dtype)
        observations, shape = Box(low, high, dtype=low.dtype.type), (self.choices.machines,)
        if self.menu:
            size = self.menu.size
            return observations, MultiDiscrete(np.full(shape, size)) if dials else Discrete(size)
        ages = (-1.0, 1.0) if self.view.has_odds else (self.min_age, self.end)
        return observations, Box(np.float32(ages[0]), np.float32(ages[1]), shape, np.float32)

    def observe(self, b: ArrayLike, c: ArrayLike, t: ArrayLike) -> NDArray[np.floating]:
        """The (n, d) observations of n states."""
        if self.choices.dials or not self.view.shows_belief:
            why = "shows several machines" if self.choices.dials else "hides the belief"
            raise ValueError(
                f"this id {why}, so its agents are not policies of (b, c). Score them with "
                "play(agent, env)."
            )
        state = self._at(b, c, t)
        features = self.view.observe(self.params, state, ARRAYS) + self.params.shown
        return stack(features, state.b.shape, self.view.dtype)

    def machines_in(self, observations: Floats) -> tuple[Floats, Mask]:
        """What each machine shows, (n, m, d), and which of them run, (n, m)."""
        if self.choices.dials:
            return self.choices.dials.decode(observations)
        return observations[:, None], np.ones((len(observations), 1), bool)

    def ages(self, actions: ArrayLike, b: ArrayLike, c: ArrayLike) -> Floats:
        """The (n,) ages that the environment applies for these actions."""
        continuous = self.menu.read(actions) if self.menu else numbers(actions)
        return self.view.age_of(self.params, self._at(b, c), continuous, ARRAYS)

    def actions(self, ages: ArrayLike, b: ArrayLike, c: ArrayLike) -> NDArray[np.number]:
        """The (n, 1) actions that set these ages: whole numbers on a menu, and else in float64."""
        state, ages = self._at(b, c), numbers(ages)
        if self.menu:
            ages = self.menu.require(self.problem, state.b, state.c, ages)
            return self.menu.nearest(self.problem, state.b, state.c, ages)[:, None]
        return self.view.action_of(self.params, state, ages, ARRAYS)[:, None]

    def in_action_space(self, actions: NDArray[np.number]) -> NDArray[np.number]:
        """Actions with a last axis of machines, in the dtype and the shape of the action space."""
        if self.menu is None:
            return actions.astype(np.float32)
        return (actions if self.choices.dials else actions[..., 0]).astype(np.int64)

    def _at(self, b: ArrayLike, c: ArrayLike, t: ArrayLike = 0.0) -> State[Floats]:
        bs, cs, ts = np.broadcast_arrays(*(np.asarray(x, np.float64).ravel() for x in (b, c, t)))
        return core.state_at(self.view, self.params, bs, cs, ts, self.end, ARRAYS)

    def _data(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("problem", "end", "tail", "choices")}

    def _load(self, data: dict[str, Any], version: int) -> None:
        self.problem: Problem = data["problem"]
        self.choices: Choices = data["choices"]
        self.end: float = data["end"]
        self.tail: float = data["tail"]
        self.view, size = self.choices.view, self.choices.actions
        self.menu = _menu(self.view, size, self.tail) if size else None
        # An early release's pickle of a batch may hold a problem for each environment.
        ops: Ops = FLOATS if isinstance(self.problem, Problem) else ARRAYS
        self.params = self.choices.params(self.problem, self.end, ops)
        self.min_age, self.top = self.params.min_age, self.params.top


_menu = lru_cache(maxsize=32)(Menu)  # each drawn problem has a codec, and a menu keeps tables
