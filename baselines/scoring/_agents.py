"""Calling any kind of agent: a function, a PyTorch module, or a model with a `predict`."""

import inspect
import math
import sys
import warnings
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Discrete, MultiDiscrete
from numpy.typing import ArrayLike, NDArray

from age_env._shared import Mask
from baselines._policies import call_agent
from baselines.scoring._inside import Bases

Whole = int | NDArray[np.integer]

_KEYWORDS = ("state", "episode_start", "deterministic")  # of stable-baselines3's predict


class Actor:
    """Calls an agent, carries its recurrent state, and checks its actions.

    Args:
        acting: Says which machines of each environment the next step runs. By default all do.

    Attributes:
        state: What the agent's `predict` last returned beside the actions, if anything.
    """

    def __init__(
        self,
        agent: object,
        space: gym.Space,
        deterministic: bool = True,
        acting: Callable[[], Mask] | None = None,
    ) -> None:
        if not isinstance(deterministic, bool | np.bool_):
            raise ValueError(f"deterministic must be True or False, got {deterministic!r}.")
        self._space, self._deterministic, self._acting = space, bool(deterministic), acting
        self._act = for_arrays(getattr(agent, "predict", agent))
        self._named, takes_any = _keywords_of(agent)
        self._keywords = _KEYWORDS if takes_any else self._named
        self._untried = takes_any and "state" not in self._named
        self.state: object = None
        if not deterministic and not hasattr(agent, "predict"):
            warnings.warn(
                "deterministic=False changes nothing for a function, which is scored as it acts. "
                "Pass a model with predict, such as a saved agent's .model, or leave it out.",
                stacklevel=2,
            )
        elif not deterministic:
            self._require_sampling()

    def _require_sampling(self) -> None:
        if "deterministic" not in self._keywords:
            raise ValueError(
                "deterministic=False is passed on to predict, and this agent's does not take it. "
                "Pass a function that samples, such as d3rlpy's model.sample_action."
            )

    def __call__(self, observations: Any, starts: Mask) -> Any:
        """A batch of actions, in the shape of the action space."""
        answer = self.answer(observations, starts)
        if self._space.shape is None:
            return answer
        actions = self._checked(answer, len(starts))
        # An environment that gives tensors takes tensors.
        if type(answer) is type(observations) and not isinstance(answer, np.ndarray):
            return answer.reshape(actions.shape)
        return actions

    def answer(self, observations: ArrayLike, starts: Mask) -> Any:
        """The actions as the agent gives them."""
        untried, self._untried = self._untried, False
        try:
            answer = self._call(observations, starts)
        except TypeError:
            if not untried:
                raise
            # A scikit-learn pipeline hands any keyword on to a step that takes none.
            self._keywords = self._named
            if not self._deterministic:
                self._require_sampling()
            answer = self._call(observations, starts)
        if self._keywords and isinstance(answer, tuple) and len(answer) == 2:
            answer, self.state = answer
        elif "state" in self._named:
            raise ValueError(
                f"the agent's predict returned {answer!r:.60}. Return the pair (actions, state)."
            )
        return answer.detach() if hasattr(answer, "detach") else answer

    def _call(self, observations: ArrayLike, starts: Mask) -> ArrayLike:
        if not self._keywords:
            return call_agent(self._act, observations)
        state = None if starts.all() else self.state
        values = {"state": state, "episode_start": starts, "deterministic": self._deterministic}
        return call_agent(self._act, observations, **{key: values[key] for key in self._keywords})

    def _checked(self, answer: ArrayLike, rows: int) -> NDArray[np.number]:
        if isinstance(answer, tuple):
            raise ValueError(
                "the agent returned a tuple. Return the actions alone, or pass the model itself "
                "in place of its predict."
            )
        actions, space = as_array(answer), self._space
        shape, (first, size) = (rows, *(space.shape or ())), _menu_of(space)
        if actions.dtype.kind not in "fiub":
            raise ValueError(f"the agent returned {answer!r:.60}. Return an array of actions.")
        if actions.size != math.prod(shape) or (rows > 1 and len(actions) != rows):
            if size is not None and actions.size == np.broadcast_to(size, shape).sum():
                raise ValueError(
                    f"the agent returned shape {actions.shape}: a number for every action, such as "
                    "its Q value. Return the chosen actions, as in values.argmax(-1)."
                )
            raise ValueError(
                f"the agent returned shape {actions.shape} for a batch of {rows}. It always gets "
                f"a batch of observations: return an action for each, in the shape {shape}."
            )
        actions = actions.reshape(shape)
        if size is None:
            self._refuse(actions, np.isnan(actions))
            return actions
        known = (actions >= first) & (actions < first + size) & (actions == np.floor(actions))
        self._refuse(actions, ~known)
        return np.where(known, actions, first).astype(space.dtype)

    def _refuse(self, actions: NDArray[np.number], wrong: Mask) -> None:
        """Raised inside a worker, the environment's own error would end that worker."""
        if not np.count_nonzero(wrong):
            return
        used = wrong.reshape(len(wrong), -1)
        if self._acting is not None:
            acting = self._acting()
            # A wrapper may take other than one action for each machine.
            used = used & (acting if acting.shape == used.shape else acting.any(1, keepdims=True))
        for action in actions.ravel()[used.ravel()][:1]:
            raise ValueError(
                "the agent returned NaN. Check whether it has diverged."
                if np.isnan(action)
                else f"the agent returned the action {action:g}, which is not on the menu, "
                f"{self._space!s:.60}. Return whole numbers that are, and check that the agent was "
                "made for this id and this number of actions."
            )


def _menu_of(space: gym.Space) -> tuple[Whole, Whole | None]:
    """The first action and the number of actions, which is None if they are continuous."""
    if isinstance(space, Discrete):
        return int(space.start), int(space.n)
    return (space.start, space.nvec) if isinstance(space, MultiDiscrete) else (0, None)


def actor_in(env: Any, agent: object, deterministic: bool) -> Actor:
    space = env.single_action_space if isinstance(env, gym.vector.VectorEnv) else env.action_space
    bases = Bases(env)
    return Actor(agent, space, deterministic, bases.acting)


def _keywords_of(agent: Any) -> tuple[tuple[str, ...], bool]:
    """Those of stable-baselines3's keywords that `predict` names, and whether it may take others.

    It refuses what cannot be called with a batch of observations.
    """
    predicts = hasattr(agent, "predict")
    try:
        signature = inspect.signature(getattr(agent, "predict", agent))
        named = tuple(name for name in _KEYWORDS if predicts and name in signature.parameters)
        signature.bind("observations", **dict.fromkeys(named))
    except ValueError:  # a compiled function may have no signature
        return (), predicts
    except TypeError:
        raise ValueError(
            "agent must be a function of a batch of observations, or have a predict that takes "
            f"one, got {agent!r:.60}. For a policy(b, c, t), use evaluate or simulate, or as_agent."
        ) from None
    kinds = [each.kind for each in signature.parameters.values()]
    return named, predicts and inspect.Parameter.VAR_KEYWORD in kinds


def for_arrays(act: Any) -> Any:
    """The function itself, or for a PyTorch module one that takes NumPy arrays."""
    torch = sys.modules.get("torch")
    if torch is None or not isinstance(act, torch.nn.Module):
        return act
    like = next(act.parameters(), torch.zeros(()))
    needs_tensors = False

    def call(observations: Any) -> Any:
        nonlocal needs_tensors
        with torch.no_grad():
            if not needs_tensors:
                try:
                    return act(observations)  # its forward may convert them itself
                except (TypeError, AttributeError, RuntimeError):
                    needs_tensors = True
            return act(torch.as_tensor(observations, dtype=like.dtype, device=like.device))

    return call


def as_array(values: Any) -> np.ndarray:
    """A NumPy array, from PyTorch's or JAX's on any device too."""
    if hasattr(values, "detach"):
        tensor = values.detach().cpu()
        return np.asarray(tensor.float() if "bfloat" in str(tensor.dtype) else tensor)
    array = np.asarray(values)
    narrow = array.dtype.kind == "V" and array.dtype.name == "bfloat16"
    return array.astype(np.float32) if narrow else array
