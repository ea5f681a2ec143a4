"""Reaching the base environments inside a user's wrappers, batches and worker processes."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from typing import Any, Concatenate, ParamSpec, TypeVar
from uuid import uuid4

import gymnasium as gym
import numpy as np
from gymnasium.wrappers.utils import RunningMeanStd

from age_env import Problem
from age_env._shared import Choices, Codec, Decision, Description, Mask, Menu, ScoredEnv, Starts

IDS = "AgeReplacement-v0 or its Normalized, Memory, Family, Meta, Plant or Discrete form"
_Answer = TypeVar("_Answer")
_Arguments = ParamSpec("_Arguments")

_FEW_OBSERVATIONS = 30
_NO_VARIANCE = 2e-4  # statistics start from a made-up count of 1e-4, which leaves this much


def layers(env: object) -> Iterator[Any]:
    """`env` and all that it wraps in this process, from the outside in."""
    yield env
    own = getattr(env, "__dict__", {})  # getattr would be passed on to an inner layer
    for inner in own.get("envs") or [own[name] for name in ("venv", "env", "_env") if name in own]:
        yield from layers(inner)


def base_environment(env: object) -> ScoredEnv:
    base = getattr(env, "unwrapped", None)
    if not isinstance(base, ScoredEnv):
        _refuse_jax_form(env)
        raise ValueError(
            f"env must be {IDS}, from gym.make or the native gym.make_vec, got {env!r:.80}. With "
            "a sync or async vector environment, pass each single environment instead."
        )
    return base


def _refuse_jax_form(env: object) -> None:
    jax_form = sys.modules.get("age_env.jax")  # not imported here, since JAX is optional
    for given in env if isinstance(env, tuple) else [env]:  # `make` gives (env, params)
        for layer in layers(given):
            if jax_form is not None and isinstance(layer, jax_form.Environment):
                raise ValueError(
                    "this is the JAX form of the environment, and agents are scored in the "
                    f'Gymnasium form. Pass gym.make_vec("{layer.name}", 4000), with the same '
                    "problem and other arguments. The agent may still be a JAX function."
                )


def require_drawn_truth(tool: str, env: Description | ScoredEnv) -> None:
    if env.true_rate is not None or env.true_shape is not None:
        name = "true_shape" if env.true_rate is None else "true_rate"
        raise ValueError(
            f"{tool} needs the rate drawn from the prior and the right shape, but {name} is set. "
            "Remove it, or compare raw returns with the oracle's on the same seeds."
        )


class Bases:
    """The base environments in `env`, in their order in the batch."""

    def __init__(self, env: object) -> None:
        self._layers = list(layers(env))
        self._local = [layer for layer in self._layers if isinstance(layer, ScoredEnv)]
        self._workers = self._layers[-1]
        self._token = uuid4().hex
        self.native = any(isinstance(base, gym.vector.VectorEnv) for base in self._local)
        if self._local:
            ours = len(self._local) == getattr(env, "num_envs", 1) or self.native
        else:
            ours = self._workers_have(ScoredEnv._describe.__name__)
        if not ours:
            _refuse_jax_form(env)
            raise ValueError(
                f"env must be {IDS}, from gym.make, gym.make_vec or a stable-baselines3 VecEnv, "
                f"got {env!r:.80}. Other ids have no regret to estimate: compare raw returns."
            )

    def call(
        self,
        method: Callable[Concatenate[ScoredEnv, _Arguments], _Answer],
        *args: _Arguments.args,
        **keywords: _Arguments.kwargs,
    ) -> list[_Answer]:
        """What this method of `ScoredEnv` returns in each."""
        if self._local:
            return [method(base, *args, **keywords) for base in self._local]
        return self._call_workers(method.__name__, *args, **keywords)

    def described(self) -> list[Description]:
        return self.call(ScoredEnv._describe)

    def codec(self) -> Codec:
        """That of the first. The others may differ in their problem, and in when a plant pays."""
        first, *others = (each.codec for each in self.described())
        if any(_interface(each) != _interface(first) for each in others):
            raise ValueError(
                "the environments of this batch differ in their id, dials or menu. Make them with "
                "the same arguments, or score each on its own."
            )
        return first

    def problems(self) -> set[Problem]:
        """Those that the environments keep, or none if they draw them. Refuses a fixed truth."""
        described = self.described()
        for each in described:
            require_drawn_truth("play", each)
        draws = any(each.drawn is not None for each in described)
        return set() if draws else {each.codec.problem for each in described}

    def acting(self) -> Mask:
        """For each environment and machine, whether the next step uses its action."""
        return np.vstack(self.call(ScoredEnv._acting))

    def read(self) -> list[list[Decision]]:
        return self.call(ScoredEnv._read_tape, self._token)

    def lend(self, starts: Sequence[Starts] | None) -> None:
        """Have each start its episodes in its own way, until None restores the usual one."""
        starts = starts or [Starts()] * len(self.described())
        for base, own in zip(self._local, starts, strict=False):
            base._starts = own
        if not self._local:
            self._set_in_workers("_starts", starts)

    @contextmanager
    def watched(self, starts: Sequence[Starts] | None = None) -> Iterator[None]:
        """Tape the decisions, hold running statistics still, and `lend` these starts."""
        with ExitStack() as undo:
            self.call(ScoredEnv._start_tape, self._token)
            undo.callback(_unless_dead, self.call, ScoredEnv._stop_tape, self._token)
            self.lend(starts)
            undo.callback(_unless_dead, self.lend, None)
            for layer in self._layers:
                own = vars(layer)
                switch = "training" if "ret_rms" in own else "_update_running_mean"
                if switch in own:
                    undo.callback(setattr, layer, switch, own[switch])
                    setattr(layer, switch, False)
            # In a worker only the outermost wrapper's switch can be reached.
            for name in () if self._local else ("obs_rms", "return_rms"):
                if self._workers_have(name):
                    statistics = self._call_workers("get_wrapper_attr", name)
                    undo.callback(_unless_dead, self._set_in_workers, name, statistics)
                    self._set_in_workers(name, [_Frozen(each) for each in statistics])
            yield

    def has_untrained_statistics(self) -> bool:
        """Whether a wrapper normalizes observations by statistics that no training has shaped."""
        found = [
            vars(each).get("obs_rms") for each in self._layers if vars(each).get("norm_obs", 1)
        ]
        if not self._local and self._workers_have("obs_rms"):
            found += self._call_workers("get_wrapper_attr", "obs_rms")
        parts = [
            part for each in found for part in (each.values() if isinstance(each, dict) else [each])
        ]
        envs = getattr(self._layers[0], "num_envs", 1)
        return any(part is not None and _untrained(part, envs) for part in parts)

    def _workers_have(self, name: str) -> bool:
        batch = self._workers
        reachable = isinstance(batch, gym.vector.AsyncVectorEnv) or hasattr(batch, "env_method")
        return reachable and all(self._call_workers("has_wrapper_attr", name))

    def _call_workers(self, name: str, *args: object, **keywords: object) -> list[Any]:
        if isinstance(self._workers, gym.vector.AsyncVectorEnv):
            return list(self._workers.call(name, *args, **keywords))
        return self._workers.env_method(name, *args, **keywords)

    def _set_in_workers(self, name: str, values: Sequence[object]) -> None:
        if isinstance(self._workers, gym.vector.AsyncVectorEnv):
            self._workers.set_attr(name, list(values))
        else:
            for row, value in enumerate(values):
                self._workers.env_method("set_wrapper_attr", name, value, indices=row)


def _interface(codec: Codec) -> tuple[Choices, Menu | None]:
    """What observations and actions mean."""
    dials = codec.choices.dials and replace(codec.choices.dials, pay_every=1)
    return replace(codec.choices, dials=dials), codec.menu


def _untrained(statistics: RunningMeanStd, envs: int) -> bool:
    mean, variance, count = statistics.mean, statistics.var, round(statistics.count)
    if count == 0:  # as made, unless the user has assigned a mean and a variance
        return not np.any(mean) and bool(np.all(variance == 1))
    # All first observations are alike, but for a plant's distractors.
    only_resets = count == envs or np.all(variance < _NO_VARIANCE * (1 + mean**2))
    return count < _FEW_OBSERVATIONS or bool(only_resets)


class _Frozen(RunningMeanStd):
    def __init__(self, statistics: RunningMeanStd) -> None:
        vars(self).update(vars(statistics))

    def update(self, x: np.ndarray) -> None:
        pass


def _unless_dead(job: Callable[..., object], *args: object) -> None:
    """A worker that has died needs no tidying, and its own error is the one to show."""
    with suppress(EOFError, OSError, AttributeError, gym.error.Error):
        job(*args)
