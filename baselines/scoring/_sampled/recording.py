"""A wrapper that reports each step's share of the regret, and each episode's sum."""

import math
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

from age_env._shared import ByValue, Decision, Floats, Info, Mask
from baselines.scoring._inside import base_environment, require_drawn_truth
from baselines.scoring._sampled.meter import Meter, Stacked, stacked

_MOST_DRAWING_ENVS = 256


def RecordRegret(env: Any, per_step: bool = True) -> Any:
    """Wrap any id that `play` takes, single or natively batched.

    `info["regret"]` is each step's share, and `info["episode_regret"]` is their sum, on an
    episode's last step. Its mean over episodes estimates risk / optimal risk - 1 for whatever
    agent acted. In a batch, take the same number of episodes from every environment: the first
    to end are the short ones. With `per_step=False` only `episode_regret` is reported. In a plant
    both are means over the machines.

    Under same-step autoreset, a last step's values are in `info["final_info"]`, as in Gymnasium's
    own batches. Observations and rewards are unchanged.
    """
    if not isinstance(per_step, bool | np.bool_):
        raise ValueError(f"per_step must be True or False, got {per_step!r}.")
    wrapper = _Batched if isinstance(env, gym.vector.VectorEnv) else _Single
    return wrapper(env, bool(per_step))


class _RecordsRegret(ByValue):
    env: Any
    _per_step = True
    _totals: Any = math.nan  # of the running episodes, or NaN where the start was not seen

    def _attach(self, env: object) -> None:
        self._base = base = base_environment(env)
        self._require_drawn_truth()
        self._described, envs = base._describe(), getattr(base, "num_envs", 1)
        kept = self._described.codec.problem if self._described.drawn is None else None
        if kept is None and envs > _MOST_DRAWING_ENVS:
            raise ValueError(
                f"each episode of these {envs:,} environments needs a solve of its own, and the "
                f"limit is {_MOST_DRAWING_ENVS}. Pass fewer, or make them with problem=..."
            )
        # A copy keeps the original's choice, so that it reports the very same numbers.
        fitted = vars(self).setdefault("_fitted", kept)
        self._meter = Meter(self._described.codec.menu, 2 * envs, fitted)
        if fitted is not None:
            self._meter.advantages(fitted)

    def _require_drawn_truth(self) -> None:
        require_drawn_truth("RecordRegret", self._base)

    def _watch(
        self, call: Callable[..., Any], *args: Any, **kwargs: Any
    ) -> tuple[Any, list[Decision]]:
        """What the call returns, and the decisions made in it."""
        base = self._base
        base._start_tape(self)
        try:
            return call(*args, **kwargs), base._read_tape(self)
        finally:
            base._stop_tape(self)

    def _shares(self, taped: Stacked) -> Floats:
        """Each environment's regret in a tape of one step."""
        _, envs, machines = taped.b.shape
        places, shares = np.flatnonzero(taped.active), np.zeros(envs)
        self._meter.hold(taped, places, places // machines)
        for scored in self._meter.settle():
            shares += np.bincount(scored.label, scored.regret, envs)
        return shares

    def _blank(self) -> Info:
        """Under `uniform_info`, every info has the same keys."""
        if not self._described.uniform_info:
            return {}
        keys = ["episode_regret", "regret"] if self._per_step else ["episode_regret"]
        return dict.fromkeys(keys, np.float64(0))

    def _data(self) -> Info:
        attached = "_base", "_described", "_meter"
        return {name: each for name, each in vars(self).items() if name not in attached}

    def _load(self, data: Info, version: int) -> None:
        if version == 1:
            meter = vars(data.pop("_meter"))
            data |= {"_totals": meter.get("totals", math.nan), "_cached_spec": None}
            if meter.get("_put_off"):
                data |= {"_put_off": meter["_put_off"], "_problem": meter["_known"][0].problem}
        super()._load(data, version)
        self._attach(self.env)


class _Single(
    _RecordsRegret,
    gym.Wrapper,
    gym.utils.RecordConstructorArgs,
    kind="baselines.scoring:RecordRegret",
):
    # The steps that need the oracle, which takes hardly longer for many than for one.
    _put_off: list[tuple[float, ...]] | None = None

    def __init__(self, env: gym.Env, per_step: bool = True) -> None:
        self._attach(env)
        self._per_step = per_step
        gym.utils.RecordConstructorArgs.__init__(self, per_step=per_step)
        gym.Wrapper.__init__(self, env)

    @property
    def spec(self) -> Any:  # type: ignore[override]
        """It names the public function, so that it outlasts this class."""
        if (spec := super().spec) is not None:
            own = spec.additional_wrappers[-1]
            own.name, own.entry_point = "RecordRegret", "baselines.scoring:RecordRegret"
        return spec

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> Any:
        outcome, decisions = self._watch(self.env.reset, seed=seed, options=options)
        self._score(decisions, settle=True)  # an inner wrapper may take first steps of its own
        return outcome[0], self._blank() | outcome[1]

    def step(self, action: Any) -> Any:
        (*outcome, info), decisions = self._watch(self.env.step, action)
        over = outcome[2] or outcome[3]
        regret, info = self._score(decisions, over or self._per_step), self._blank() | info
        if self._per_step:
            info["regret"] = np.float64(regret)
        if over and not math.isnan(self._totals):
            info["episode_regret"] = np.float64(self._totals)
        return *outcome, info

    def _score(self, decisions: list[Decision], settle: bool) -> float:
        if self._described.codec.choices.machines > 1:
            return sum(map(self._score_machines, decisions))
        return self._score_floats(decisions, settle)

    def _score_machines(self, decision: Decision) -> float:
        taped = stacked([decision], 1)
        if taped.first[0, 0, 0] and taped.active[0, 0, 0]:
            self._require_drawn_truth()
            self._totals = 0.0
        share = float(self._shares(taped)[0])
        self._totals += share
        return share

    def _score_floats(self, decisions: list[Decision], settle: bool) -> float:
        """In plain floats, since arrays of one step would take ten times as long."""
        regret = 0.0
        for step in decisions:
            if step.first:
                self._require_drawn_truth()
                self._totals, self._put_off = 0.0, None
            self._problem = step.problem
            share = step.weight * self._meter.advantages(step.problem).at_hand(
                step.b, step.c, step.age
            )
            if not math.isnan(share):
                regret, self._totals = regret + share, self._totals + share
            else:
                self._put_off = self._put_off or []
                self._put_off.append((step.weight, step.b, step.c, step.age))
        if settle and self._put_off:
            weights, *steps = np.array(self._put_off).T
            late = float(weights @ self._meter.advantages(self._problem)(*steps))
            regret, self._totals, self._put_off = regret + late, self._totals + late, None
        return regret


class _Batched(
    _RecordsRegret, gym.vector.VectorWrapper, kind="baselines.scoring:RecordRegret batch"
):
    def __init__(self, env: gym.vector.VectorEnv, per_step: bool = True) -> None:
        self._attach(env)
        self._per_step = per_step
        super().__init__(env)

    def reset(self, *, seed: Any = None, options: Info | None = None) -> Any:
        outcome, decisions = self._watch(self.env.reset, seed=seed, options=options)
        self._score(decisions)
        nowhere = np.zeros(self.num_envs, bool)
        blank = {key: (np.zeros(self.num_envs), nowhere) for key in self._blank()}
        return outcome[0], _with_entries(outcome[1], blank, nowhere)

    def step(self, actions: Any) -> Any:
        (*outcome, info), decisions = self._watch(self.env.step, actions)
        regret, acted = self._score(decisions)
        ended = np.asarray(outcome[2] | outcome[3], bool)
        entries = {"regret": (regret, acted)} if self._per_step else {}
        if (whole := ended & ~np.isnan(self._totals)).any() or self._blank():
            entries["episode_regret"] = np.where(whole, self._totals, 0.0), whole
        return *outcome, _with_entries(info, entries, ended)

    def _score(self, decisions: list[Decision]) -> tuple[Floats, Mask]:
        """Each environment's regret, and whether it made a decision."""
        regret, acted = np.zeros(self.num_envs), np.zeros(self.num_envs, bool)
        for decision in decisions:
            self._require_drawn_truth()
            taped = stacked([decision], self.num_envs)
            shares, active = self._shares(taped), taped.active[0].any(axis=-1)
            self._totals = np.where(taped.first[0, :, 0] & active, 0.0, self._totals) + shares
            regret, acted = regret + shares, acted | active
        return regret, acted


def _with_entries(info: Any, entries: Info, ended: Mask) -> Any:
    if not isinstance(info, dict):  # DictInfoToList is inside
        return [_with_row(each, entries, row) for row, each in enumerate(info)]
    info = dict(info)
    for key, (values, mask) in entries.items():
        info |= {key: values, f"_{key}": mask}
        if isinstance(final := info.get("final_info"), dict):
            info["final_info"] = {**final, key: values * ended, f"_{key}": mask & ended}
    return info


def _with_row(info: Info, entries: Info, row: int) -> Info:
    own = {key: values[row] for key, (values, mask) in entries.items() if mask[row]}
    final = {"final_info": info["final_info"] | own} if "final_info" in info else {}
    return info | own | final
