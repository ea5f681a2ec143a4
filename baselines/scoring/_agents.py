"""Calling any kind of agent: a function, a PyTorch module, or a model with a `predict`."""

import inspect
import math
import sys
import warnings
from typing import Any

import gymnasium as gym
import numpy as np

from age_env._shared import Mask
from baselines._policies import call_agent

_KEYWORDS = ("state", "episode_start", "deterministic")  # of stable-baselines3's predict


class Actor:
    """Calls an agent, carries its recurrent state, and checks its actions.

    Attributes:
        state: What the agent's `predict` last returned beside the actions, if anything.
    """

    def __init__(self, agent: Any, space: gym.Space, deterministic: bool = True) -> None:
        if not isinstance(deterministic, bool | np.bool_):
            raise ValueError(f"deterministic must be True or False, got {deterministic!r}.")
        self._shape, self._deterministic = space.shape, bool(deterministic)
        self._act = for_arrays(getattr(agent, "predict", agent))
        self._named, takes_any = _keywords_of(agent)
        self._keywords = _KEYWORDS if takes_any else self._named
        self._untried = takes_any and "state" not in self._named
        self.state: Any = None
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
        return answer if self._shape is None else self._checked(answer, observations, len(starts))

    def answer(self, observations: Any, starts: Mask) -> Any:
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

    def _call(self, observations: Any, starts: Mask) -> Any:
        if not self._keywords:
            return call_agent(self._act, observations)
        state = None if starts.all() else self.state
        values = {"state": state, "episode_start": starts, "deterministic": self._deterministic}
        return call_agent(self._act, observations, **{key: values[key] for key in self._keywords})

    def _checked(self, answer: Any, observations: Any, rows: int) -> Any:
        if isinstance(answer, tuple):
            raise ValueError(
                "the agent returned a tuple. Return the actions alone, or pass the model itself "
                "in place of its predict."
            )
        actions, shape = as_array(answer), (rows, *(self._shape or ()))
        if actions.dtype.kind not in "fiub":
            raise ValueError(f"the agent returned {answer!r:.60}. Return an array of actions.")
        if actions.size != math.prod(shape) or (rows > 1 and len(actions) != rows):
            raise ValueError(
                f"the agent returned shape {actions.shape} for a batch of {rows}. It always gets "
                f"a batch of observations: return an action for each, in the shape {shape}."
            )
        # Raised inside a worker, the environment's own error would end that worker.
        if np.count_nonzero(np.isnan(actions)):
            raise ValueError("the agent returned NaN. Check whether it has diverged.")
        # An environment that gives tensors takes tensors.
        return (answer if type(answer) is type(observations) else actions).reshape(shape)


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
        values = values.detach().cpu()
        return np.asarray(values.float() if "bfloat" in str(values.dtype) else values)
    array = np.asarray(values)
    narrow = array.dtype.kind == "V" and array.dtype.name == "bfloat16"
    return array.astype(np.float32) if narrow else array
