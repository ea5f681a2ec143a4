"""A finite set of actions, laid evenly over a view's continuous ones."""

import reprlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy import ndarray
from numpy.typing import ArrayLike

from age_env import _core as core
from age_env._checks import flat_numbers
from age_env._core import Params, State
from age_env._limits import end_time
from age_env._ops import ARRAYS, Floats, Indices, Mask, Values
from age_env._pickles import ByValue
from age_env._problem import Problem
from age_env._views.view import View

MAX_ACTIONS = 1024
_INTEGERS = (np.int64, int, np.int32)
_ROUNDING = 1e-4  # what float32 may do to an age. Two actions lie at least 40 times further apart


@dataclass(frozen=True)
class Menu(ByValue, kind="age_env:Menu"):
    """With `actions=n`, the action is a whole number j in Discrete(n), for n from 2 to 1,024.

    It means the continuous action u = 2 * (j + 1) / n - 1, so the last one is "run to failure".
    Any other number is an error. `menu` holds what `solve` needs to find the optimum on it.
    """

    view: View
    size: int
    tail: float

    @property
    def follows_belief(self) -> bool:
        """Whether the unit of `ratios` is the belief's typical life, and not the prior's."""
        return self.view.follows_belief

    @cached_property
    def ratios(self) -> Floats:
        """Each action's age is min_age + a typical life times this, or infinite from the end on."""
        params, state = self._at(Problem(prior_b=1, prior_c=1), 1.0, 1.0)
        counts = np.arange(1.0, self.size)
        return np.append(self.view.stretch(params, state, counts / counts[::-1], ARRAYS), np.inf)

    # From an agent's actions to continuous ones

    @staticmethod
    def continuous(action: Values, size: int) -> Values:
        """It checks nothing. Written so that the last action is exactly 1 in any precision."""
        return 1 - 2 * (size - 1 - action) / size

    def read_one(self, action: ArrayLike) -> float:
        """`read`, but far sooner for the usual kinds of action."""
        number: Values = action.item() if type(action) is ndarray and action.size == 1 else action
        if type(number) in _INTEGERS and 0 <= (index := int(number)) < self.size:
            return self._each[index]
        return self.read(action, 1).item()

    def read(
        self, actions: ArrayLike, count: int | None = None, ignored: Mask | None = None
    ) -> Floats:
        """A flat array. What is not on the menu is an error, except where it is ignored."""
        given = flat_numbers(actions, count, f"whole numbers from 0 to {self.size - 1}")
        if given.dtype.kind == "i" and given.min(initial=0) >= 0:
            try:
                return self._all.take(given)
            except IndexError:
                pass  # for the error below
        known = (given >= 0) & (given < self.size) & (given == np.floor(given))
        wrong = ~known if ignored is None else ~(known | ignored)
        if wrong.any():
            raise ValueError(
                f"action {given[wrong][0]} is not on the menu of {self.size:,} actions. Pass a "
                f"whole number from 0 to {self.size - 1}."
            )
        return self._all.take(np.where(known, given, 0).astype(np.intp))

    @cached_property
    def _all(self) -> Floats:
        return self.continuous(np.arange(self.size), self.size)

    @cached_property
    def _each(self) -> list[float]:
        return self._all.tolist()

    # Between actions and ages, at flat arrays of beliefs

    def ages(self, problem: Problem, b: ArrayLike, c: ArrayLike) -> Floats:
        """A row for each belief, with the age of every action."""
        params, state = self._at(problem, np.reshape(b, (-1, 1)), np.reshape(c, (-1, 1)))
        actions = np.broadcast_to(self._all, (len(state.b), self.size))
        return self.view.age_of(params, state, actions, ARRAYS)

    def nearest(self, problem: Problem, b: ArrayLike, c: ArrayLike, ages: ArrayLike) -> Indices:
        """The actions that are nearest in u to these ages."""
        b, c, ages = np.broadcast_arrays(b, c, np.asarray(ages, float))
        u = self.view.action_of(*self._at(problem, b, c), ages, ARRAYS)
        return np.maximum(np.rint((u + 1) * (self.size / 2)) - 1, 0).astype(np.intp)

    def round(self, problem: Problem, b: ArrayLike, c: ArrayLike, ages: ArrayLike) -> Floats:
        """The ages of the `nearest` actions."""
        actions = self._all[self.nearest(problem, b, c, ages)]
        return self.view.age_of(*self._at(problem, b, c), actions, ARRAYS)

    def require(self, problem: Problem, b: ArrayLike, c: ArrayLike, ages: ArrayLike) -> Floats:
        """`round`, for ages that must be on the menu already."""
        ages = np.where(np.less(ages, self._at(problem, b, c)[0].top), ages, np.inf)
        b, c, ages = np.broadcast_arrays(b, c, ages)
        rounded = self.round(problem, b, c, ages)
        if (off := np.flatnonzero(~np.isclose(ages, rounded, _ROUNDING, 0))).size:
            b, c, age, nearest = (np.ravel(each)[off[0]] for each in (b, c, ages, rounded))
            raise ValueError(
                f"the age {age:g} at b={b:g}, c={c:g} is not on the menu of {self.size:,} actions, "
                f"whose nearest is {nearest:g}. Make the policy with the same menu=..., or round "
                "its ages with menu.round(problem, b, c, ages)."
            )
        return rounded

    def _at(self, problem: Problem, b: ArrayLike, c: ArrayLike) -> tuple[Params, State[Floats]]:
        params = core.params_of(self.view, problem, end_time(problem, self.tail))
        b, c = np.broadcast_arrays(np.asarray(b, float), np.asarray(c, float))
        return params, core.state_at(self.view, params, b, c, 0.0, params.end, ARRAYS)

    def _data(self) -> dict[str, View | float]:
        return {"view": self.view, "size": self.size, "tail": self.tail}


def checked_menu(menu: object) -> Menu | None:
    if menu is not None and not isinstance(menu, Menu):
        raise ValueError(
            f"menu must be an environment's, got {reprlib.repr(menu)}. Pass "
            "gym.make(id, actions=n).unwrapped.menu, or None for continuous actions."
        )
    return menu
