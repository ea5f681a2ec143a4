"""Making an agent, which maps observations to actions, from a policy of the belief."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np
from numpy.typing import ArrayLike, NDArray

from age_env import Problem
from age_env._shared import ByValue, Codec, Floats, Problems
from baselines._policies import Memoryless, Policy, ages_of
from baselines.oracle import Oracle
from baselines.scoring._agents import as_array
from baselines.scoring._as_policy import warn_of_wrappers
from baselines.scoring._inside import Bases

Actions = NDArray[np.number]


def as_agent(policy: Policy, env: object) -> "_Acting":
    """Turn a policy into an agent of `env`'s id: the reverse of `as_policy`.

    The agent is a function of a batch of observations, or of one, and has stable-baselines3's
    `predict` too. It works out the belief from what it sees, so it acts in any environment of the
    same id and problem. Where the belief is hidden its state is (b, c, t), and an episode must keep
    its place in the batch. In a plant, the policy runs each machine. On a menu, an age that is not
    on it is refused.

    Args:
        policy: A `policy(b, c, t)`, such as the oracle, or a function from a problem to one, such
            as `solve` or `HEURISTICS["myopic"]`. If that function has an argument `menu`, it gets
            the environment's. The normalized, family and plant ids do not show t, so there a
            policy that depends on it is refused.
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
    codec, described = bases.codec(), bases.described()
    warn_of_wrappers(
        env, "as_agent", "Do the same around the agent, and pass the bare environment."
    )
    with suppress(ValueError):  # a compiled function may have no signature
        if codec.menu and "menu" in inspect.signature(policy).parameters:
            policy = partial(policy, menu=codec.menu)
    takes_a_problem = _takes_a_problem(policy, codec.problem)
    if any(each.drawn is not None for each in described):
        if not takes_a_problem:
            raise ValueError(
                "this environment draws a new problem at each reset, and a policy is for one "
                "problem. Pass a function from a problem to its policy, such as solve, or make the "
                "environment with problem=..."
            )
        return _DrawnAgent(policy, env)
    if any(each.codec.problem != codec.problem for each in described):
        raise ValueError(
            "the environments of this batch differ in their problem. Make an agent for each."
        )
    return _Agent(policy(codec.problem) if takes_a_problem else policy, codec)


def _takes_a_problem(policy: Policy, problem: Problem) -> bool:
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

    def __call__(self, observations: ArrayLike) -> Actions:
        actions, self._state = self.predict(observations, self._state)
        return actions

    def predict(
        self,
        observation: ArrayLike,
        state: Floats | None = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
    ) -> tuple[Actions, Floats | None]:
        """The actions and the next state. A random policy stays random."""
        seen = as_array(observation).astype(float)
        actions, state = self._act(np.atleast_2d(seen), state)
        return actions[0] if seen.ndim == 1 else actions, state

    def _act(self, seen: Floats, state: Floats | None) -> tuple[Actions, Floats | None]:
        raise NotImplementedError


class _Agent(_Acting, kind="baselines.scoring:as_agent"):
    def __init__(self, policy: Policy, codec: Codec) -> None:
        self._policy, self._codec, self._width = policy, codec, codec.spaces()[0].shape[0]
        if not codec.view.tells_time:
            _require_timeless(policy, codec.problem)

    def _act(self, seen: Floats, state: Floats | None) -> tuple[Actions, Floats | None]:
        codec = self._codec
        if seen.shape[1:] != (self._width,):
            raise ValueError(
                f"this agent takes observations in the shape (n, {self._width}), got "
                f"{seen.shape}. Give as_agent the environment that it acts in."
            )
        shown, running = codec.machines_in(seen)
        beliefs, actions = np.zeros((*running.shape, 3)), np.zeros(running.shape)
        fits = state is not None and state.size == beliefs.size
        before = state.reshape(beliefs.shape)[running] if state is not None and fits else None
        if running.any():
            beliefs[running] = codec.view.beliefs(codec.problem, shown[running], before)
            b, c, t = beliefs[running].T
            actions[running] = codec.actions(ages_of(self._policy, b, c, t), b, c)[:, 0]
        state = None if codec.view.shows_belief else beliefs.reshape(len(seen), -1)
        return codec.in_action_space(actions), state

    def is_shown(self, seen: Floats) -> bool:
        """Whether these observations show the agent's problem."""
        if seen.shape[1:] != (self._width,):
            return False
        (shown, running), own = self._codec.machines_in(seen), self._codec.params.shown
        return np.allclose(shown[running][:, -len(own) :], own, rtol=0, atol=1e-5)


class _DrawnAgent(_Acting, kind="baselines.scoring:as_agent of drawn problems"):
    def __init__(self, make_policy: Callable[[Problem], Policy], env: object) -> None:
        self._make_policy, self._env = make_policy, env
        self._agents: dict[Problem, _Agent] = {}

    def _act(self, seen: Floats, state: Floats | None) -> tuple[Actions, Floats | None]:
        described = Bases(self._env).described()
        problems = Problems.of(each.drawn or each.codec.problem for each in described)
        rows = dict(problems.groups(np.arange(len(problems))))
        codec, known = described[0].codec, self._agents
        self._agents = {x: known.get(x) or _Agent(self._make_policy(x), codec.on(x)) for x in rows}
        if len(problems) != len(seen) or not all(
            self._agents[problem].is_shown(seen[own]) for problem, own in rows.items()
        ):
            raise ValueError(
                "these are not the latest observations of the environment that as_agent was "
                "given. It reads each episode's problem there, so let it act in that one."
            )
        before = state if state is not None and len(state) == len(seen) else None
        answers = [
            self._agents[problem]._act(seen[own], None if before is None else before[own])
            for problem, own in rows.items()
        ]
        order = np.argsort(np.concatenate(list(rows.values())))
        actions = np.concatenate([each for each, _ in answers])[order]
        states = [each for _, each in answers if each is not None]
        return actions, np.concatenate(states)[order] if states else None


def _require_timeless(policy: Policy, problem: Problem) -> None:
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
