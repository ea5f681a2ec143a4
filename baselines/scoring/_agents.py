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
        self._keywords = _keywords_of(agent)
        self.state: Any = None
        if not deterministic and not hasattr(agent, "predict"):
            warnings.warn(
                "deterministic=False changes nothing for a function, which is scored as it acts. "
                "Pass a model with predict, such as a saved agent's .model, or leave it out.",
                stacklevel=2,
            )
        elif not deterministic and _KEYWORDS[2] not in self._keywords:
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
        keywords = {}
        if self._keywords:
            values = None if starts.all() else self.state, starts, self._deterministic
            keywords = {name: values[_KEYWORDS.index(name)] for name in self._keywords}
        answer = call_agent(self._act, observations, **keywords)
        if keywords and isinstance(answer, tuple) and len(answer) == 2:
            answer, self.state = answer
        elif "state" in self._keywords:
            raise ValueError(
                f"the agent's predict returned {answer!r:.60}. Return the pair (actions, state)."
            )
        return answer.detach() if hasattr(answer, "detach") else answer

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
                f"a batch of observations: return an action for each row, in the shape {shape}."
            )
        # Raised inside a worker, the environment's own error would end that worker.
        if np.count_nonzero(actions != actions):
            raise ValueError("the agent returned NaN. Check whether it has diverged.")
        # An environment that gives tensors takes tensors.
        return (answer if type(answer) is type(observations) else actions).reshape(shape)


def _keywords_of(agent: Any) -> tuple[str, ...]:
    """Those of stable-baselines3's keywords that the agent takes. Refuses what is no agent."""
    offered = _KEYWORDS if hasattr(agent, "predict") else ()
    try:
        signature = inspect.signature(getattr(agent, "predict", agent))
        parameters = signature.parameters
        # An estimator, such as a scikit-learn pipeline, takes any keyword but knows none of these.
        takes_any = any(each.kind is each.VAR_KEYWORD for each in parameters.values())
        takes_all = takes_any and ("state" in parameters or not hasattr(agent, "fit"))
        keywords = tuple(name for name in offered if takes_all or name in parameters)
        signature.bind("observations", **dict.fromkeys(keywords))
    except ValueError:  # a compiled function may have no signature
        return offered
    except TypeError:
        raise ValueError(
            "agent must be a function of a batch of observations, or have a predict that takes "
            f"one, got {agent!r:.60}. For a policy(b, c, t), use evaluate or simulate, or as_agent."
        ) from None
    return keywords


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
