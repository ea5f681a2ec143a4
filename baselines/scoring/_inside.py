"""Reaching the base environments inside a user's wrappers, batches and worker processes."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any
from uuid import uuid4

import gymnasium as gym
import numpy as np
from gymnasium.wrappers.utils import RunningMeanStd

from age_env import Problem
from age_env._shared import CodecEnv, CodecVectorEnv, Decision, DrawStart, PlantCodec, Taped

IDS = "AgeReplacement-v0 or its Normalized, Memory, Family or Plant form"

_FEW_OBSERVATIONS = 30
_NO_VARIANCE = 2e-4  # statistics start from a made-up count of 1e-4, which leaves this much


def layers(env: Any) -> Iterator[Any]:
    """`env` and all that it wraps in this process, from the outside in."""
    yield env
    own = getattr(env, "__dict__", {})  # getattr would be passed on to an inner layer
    for inner in own.get("envs") or [own[name] for name in ("venv", "env", "_env") if name in own]:
        yield from layers(inner)


def base_environment(env: Any) -> CodecEnv | CodecVectorEnv:
    base = getattr(env, "unwrapped", None)
    if not isinstance(base, CodecEnv | CodecVectorEnv):
        _refuse_jax_form(env)
        raise ValueError(
            f"env must be {IDS}, from gym.make or the native gym.make_vec, got {env!r:.80}. With "
            "a sync or async vector environment, pass each single environment instead."
        )
    return base


def _refuse_jax_form(env: Any) -> None:
    jax_form = sys.modules.get("age_env.jax")  # not imported here, since JAX is optional
    for given in env if isinstance(env, tuple) else [env]:  # `make` gives (env, params)
        for layer in layers(given):
            if jax_form is not None and isinstance(layer, jax_form.Environment):
                raise ValueError(
                    "this is the JAX form of the environment, and agents are scored in the "
                    f'Gymnasium form. Pass gym.make_vec("{layer.name}", 4000), with the same '
                    "problem and other arguments. The agent may still be a JAX function."
                )


def require_drawn_truth(tool: str, name: str, value: float | None) -> None:
    if value is not None:
        raise ValueError(
            f"{tool} needs the rate drawn from the prior and the right shape, but {name} is set. "
            "Remove it, or compare raw returns with the oracle's on the same seeds."
        )


class Bases:
    """The base environments in `env`, in their order in the batch."""

    def __init__(self, env: Any) -> None:
        self._layers = list(layers(env))
        self._local = [layer for layer in self._layers if isinstance(layer, Taped)]
        self._workers = self._layers[-1]
        self._token = uuid4().hex
        self.native = any(isinstance(base, gym.vector.VectorEnv) for base in self._local)
        if self._local:
            ours = len(self._local) == getattr(env, "num_envs", 1) or self.native
        else:
            ours = hasattr(self._workers, "num_envs") and self._workers_have("_start_tape")
        if not ours:
            _refuse_jax_form(env)
            raise ValueError(
                f"env must be {IDS}, from gym.make, gym.make_vec or a stable-baselines3 VecEnv, "
                f"got {env!r:.80}. Other ids have no regret to estimate: compare raw returns."
            )

    def ask(self, name: str, *args: Any) -> list[Any]:
        """Each one's attribute, or what its method returns when there are arguments."""
        if self._local:
            found = [getattr(base, name) for base in self._local]
            return [method(*args) for method in found] if args else found
        if isinstance(self._workers, gym.vector.AsyncVectorEnv):
            # `call(name)` would call an attribute that happens to be callable.
            request = (name, *args) if args else ("get_wrapper_attr", name)
            return list(self._workers.call(*request))
        return self._workers.env_method(name, *args) if args else self._workers.get_attr(name)

    def problems(self) -> set[Problem]:
        """Those that the environments keep, or none if they draw them. Refuses a fixed truth."""
        for name in ("true_rate", "true_shape"):
            for value in self.ask(name):
                require_drawn_truth("play", name, value)
        return set() if any(self.ask("_draws_problems")) else set(self.ask("problem"))

    def machines(self) -> int | None:
        """How many each plant has, or None if these are not plants."""
        codec = self.ask("_codec")[0]
        return codec.dials.machines if isinstance(codec, PlantCodec) else None

    def read(self) -> list[list[Decision]]:
        return self.ask("_read_tape", self._token)

    @contextmanager
    def watched(self, draw: DrawStart | None = None) -> Iterator[None]:
        """Tape the decisions, hold running statistics still, and start episodes by `draw`."""
        with ExitStack() as undo:
            self.ask("_start_tape", self._token)
            undo.callback(_unless_dead, self.ask, "_stop_tape", self._token)
            self.ask("_draw_starts_by", draw)
            undo.callback(_unless_dead, self.ask, "_draw_starts_by", None)
            for layer in self._layers:
                own = vars(layer)
                switch = "training" if "ret_rms" in own else "_update_running_mean"
                if switch in own:
                    undo.callback(setattr, layer, switch, own[switch])
                    setattr(layer, switch, False)
            # In a worker only the outermost wrapper's switch can be reached.
            for name in () if self._local else ("obs_rms", "return_rms"):
                if self._workers_have(name):
                    statistics = self.ask(name)
                    undo.callback(_unless_dead, self._set_in_workers, name, statistics)
                    self._set_in_workers(name, [_Frozen(each) for each in statistics])
            yield

    def has_untrained_statistics(self) -> bool:
        """Whether a wrapper normalizes observations by statistics that no training has shaped."""
        found = [
            vars(each).get("obs_rms") for each in self._layers if vars(each).get("norm_obs", 1)
        ]
        if not self._local and self._workers_have("obs_rms"):
            found += self.ask("obs_rms")
        parts = [
            part for each in found for part in (each.values() if isinstance(each, dict) else [each])
        ]
        envs = getattr(self._layers[0], "num_envs", 1)
        return any(part is not None and _untrained(part, envs) for part in parts)

    def _workers_have(self, name: str) -> bool:
        batch = self._workers
        reachable = isinstance(batch, gym.vector.AsyncVectorEnv) or hasattr(batch, "env_method")
        return reachable and all(self.ask("has_wrapper_attr", name))

    def _set_in_workers(self, name: str, values: list[Any]) -> None:
        if isinstance(self._workers, gym.vector.AsyncVectorEnv):
            self._workers.set_attr(name, values)
        else:
            for row, value in enumerate(values):
                self._workers.env_method("set_wrapper_attr", name, value, indices=row)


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

    def update(self, x: Any) -> None:
        pass


def _unless_dead(job: Any, *args: Any) -> None:
    """A worker that has died needs no tidying, and its own error is the one to show."""
    with suppress(EOFError, OSError, AttributeError, gym.error.Error):
        job(*args)
