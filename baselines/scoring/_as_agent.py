"""Making an agent, which maps observations to actions, from a policy of the belief."""

import inspect
from contextlib import suppress
from typing import Any

import numpy as np

from age_env import Problem
from age_env._shared import ByValue, Codec, Floats, Mask, PlantCodec, core
from baselines._policies import Memoryless, ages_of
from baselines.oracle import Oracle
from baselines.scoring._advantage import whole_failures
from baselines.scoring._agents import as_array
from baselines.scoring._as_policy import warn_of_wrappers
from baselines.scoring._inside import Bases


def as_agent(policy: Any, env: Any) -> Any:
    """Turn a policy into an agent of `env`'s id: the reverse of `as_policy`.

    The agent is a function of a batch of observations, or of one, and has stable-baselines3's
    `predict` too. It works out the belief from what it sees, so it acts in any environment of the
    same id and problem. On the memory id its state is (b, c, t), and an episode must keep its place
    in the batch. In a plant, the policy runs each machine.

    Args:
        policy: A `policy(b, c, t)`, such as the oracle, or a function from a problem to one, such
            as `solve` or `HEURISTICS["myopic"]`. The normalized, family and plant ids do not show
            t, so there a policy that depends on it is refused.
        env: Any environment that `play` takes. It is never stepped, and its wrappers are not
            applied. If it draws problems, pass a function of the problem. The agent then reads
            each episode's problem from `env`, and acts in no other.
    """
    if not callable(policy):
        raise ValueError(
            "policy must be a callable policy(b, c, t), or a function from a problem to one, got "
            f"a {type(policy).__name__}."
        )
    bases = Bases(env)
    codec, *others = bases.ask("_codec")
    warn_of_wrappers(
        env, "as_agent", "Do the same around the agent, and pass the bare environment."
    )
    takes_a_problem = _takes_a_problem(policy, codec.problem)
    if any(bases.ask("_draws_problems")):
        if not takes_a_problem:
            raise ValueError(
                "this AgeReplacementFamily-v0 draws a new problem at each reset, and a policy is "
                "for one problem. Pass a function from a problem to its policy, such as solve, or "
                "make the environment with problem=..."
            )
        return _DrawnAgent(policy, env)
    if any((each.env_id, each.problem) != (codec.env_id, codec.problem) for each in others):
        raise ValueError(
            "the environments of this batch differ in their problem. Make an agent for each."
        )
    return _Agent(policy(codec.problem) if takes_a_problem else policy, codec)


def _takes_a_problem(policy: Any, problem: Problem) -> bool:
    """Whether this makes a policy from a problem. If it accepts both forms of call, we try one."""
    with suppress(ValueError):  # a compiled function may have no signature
        try:
            inspect.signature(policy).bind("b", "c", "t")
        except TypeError:
            return True
    try:
        return callable(policy(problem))
    except (TypeError, ValueError, IndexError, AttributeError):
        return False


class _Acting(ByValue):
    _state: Floats | None = None

    def __call__(self, observations: Any) -> Any:
        actions, self._state = self.predict(observations, self._state)
        return actions

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, Any]:
        """The actions and the next state. A random policy stays random."""
        seen = as_array(observation).astype(float)
        actions, state = self._act(np.atleast_2d(seen), state)
        return actions.astype(np.float32)[0 if seen.ndim == 1 else ...], state

    def _act(self, seen: Floats, state: Any) -> tuple[Floats, Any]:
        raise NotImplementedError


class _Agent(_Acting, kind="baselines.scoring:as_agent"):
    def __init__(self, policy: Any, codec: Codec) -> None:
        self._policy, self._codec, self._width = policy, codec, codec.spaces()[0].shape[0]
        if codec.env_id in (core.NORMALIZED, core.FAMILY):
            _require_timeless(policy, codec.problem)

    def _act(self, seen: Floats, state: Any) -> tuple[Floats, Any]:
        codec = self._codec
        if seen.shape[1:] != (self._width,):
            raise ValueError(
                f"this agent takes observations in the shape (n, {self._width}), got "
                f"{seen.shape}. Give as_agent the environment that it acts in."
            )
        if isinstance(codec, PlantCodec):
            return self._for_each_machine(*codec.decode(seen)), None
        if codec.env_id == core.MEMORY:
            state = _remembered(codec.problem, seen, state)
            b, c, t = state.T
        else:
            b, c, t = seen.T if codec.env_id == core.RAW else _shown(codec.problem, seen)
        return codec.actions(ages_of(self._policy, b, c, t), b, c), state

    def _for_each_machine(self, seen: Floats, running: Mask) -> Floats:
        actions = np.zeros(running.shape)
        if running.any():
            b, c, t = _shown(self._codec.problem, seen[running])
            actions[running] = self._codec.actions(ages_of(self._policy, b, c, t), b, c)[:, 0]
        return actions


class _DrawnAgent(_Acting, kind="baselines.scoring:as_agent of drawn problems"):
    def __init__(self, make_policy: Any, env: Any) -> None:
        self._make_policy, self._env = make_policy, env
        self._agents: dict[Problem, _Agent] = {}

    def _act(self, seen: Floats, state: Any) -> tuple[Floats, Any]:
        bases = Bases(self._env)
        given = bases.ask("problem")
        problems = [given[0][row] for row in range(len(given[0]))] if bases.native else given
        if len(problems) != len(seen) or not all(map(_shows, problems, seen)):
            raise ValueError(
                "these are not the latest observations of the environment that as_agent was "
                "given. It reads each episode's problem there, so let it act in that one."
            )
        codec = type(bases.ask("_codec")[0])
        self._agents = {
            problem: self._agents.get(problem) or _Agent(self._make_policy(problem), codec(problem))
            for problem in problems
        }
        rows = zip(problems, seen[:, None], strict=True)
        return np.vstack([self._agents[problem]._act(row, None)[0] for problem, row in rows]), None


def _shows(problem: Problem, seen: Floats) -> bool:
    params = core.params_of(core.FAMILY, problem, 1.0)
    own = np.array([params.wear, params.stakes, params.pace])
    return len(seen) == 5 and np.allclose(seen[2:], own, rtol=0, atol=1e-5)


def _shown(problem: Problem, seen: Floats) -> tuple[Floats, Floats, Floats]:
    """The belief behind the first two features of the normalized and family ids."""
    c, _ = whole_failures(problem, np.exp(2 * seen[:, 1]))
    life = np.exp(2 * (seen[:, 0] - 1)) / problem.discount_rate
    return c * life**problem.shape, c, np.zeros(len(c))


def _remembered(problem: Problem, seen: Floats, state: Floats | None) -> Floats:
    """Bayes' rule on the memory id: rows of (b, c, t) after the steps that were just shown."""
    starts, prior = seen[:, 2:] == 1, np.array([problem.prior_b, problem.prior_c, 0.0])
    if starts.all():
        return np.tile(prior, (len(seen), 1))
    if state is None or len(state) != len(seen):
        raise ValueError(
            "on the memory id the agent must see every observation from the reset on. Keep each "
            "episode at its place in the batch, and pass predict the state that it last returned."
        )
    duration = problem.typical_life * np.exp(seen[:, 0])
    return np.where(starts, prior, state + np.c_[duration**problem.shape, seen[:, 1], duration])


def _require_timeless(policy: Any, problem: Problem) -> None:
    if isinstance(policy, Memoryless | Oracle):
        return
    t = np.geomspace(1e-3, 9, 32) / problem.discount_rate
    b, c = np.full(len(t), problem.prior_b), np.full(len(t), problem.prior_c)
    first, again, later = (ages_of(policy, b, c, times) for times in (0 * t, 0 * t, t))
    if np.array_equal(first, again) and not np.allclose(first, later):
        raise ValueError(
            "the policy depends on t, which this id does not show. Use AgeReplacement-v0 or "
            "AgeReplacementMemory-v0."
        )
