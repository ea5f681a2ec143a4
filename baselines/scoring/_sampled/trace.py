"""Every step of an agent's episodes, beside the true belief and the best action."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import is_dataclass
from typing import Any

import numpy as np

from age_env._shared import Decision, Mask, whole_number
from baselines._policies import shared_oracle
from baselines.scoring._agents import as_array
from baselines.scoring._sampled.episodes import Episodes, Setup
from baselines.scoring._sampled.stepping import Move
from baselines.scoring._sampled.work import Progress

_MOST_EPISODES, _MOST_STEPS = 100_000, 10_000_000
_OF_EACH_MACHINE = ("b", "c", "t", "age", "best_age", "discount", "regret")

Columns = dict[str, np.ndarray]


def trace(
    agent: Any, env: Any, episodes: int = 1000, seed: int = 0, deterministic: bool = True
) -> dict[str, np.ndarray]:
    """Play whole episodes, and return a dict of arrays with a row a step, in order.

    It takes what `play` takes, and its episodes are those of `play`'s `losses`. The limits are
    100,000 episodes and 10 million steps. `np.savez(path, **steps)` stores the result.

    Keys:
        episode, step: Both count from 0.
        observation, action, reward, next_observation, terminated, truncated: As the agent met
            them, outside all wrappers. A dict's parts get keys such as `observation.name`.
        b, c, t: The true belief and the time before the step.
        age, best_age: The age that was applied and the oracle's, either of which may be `inf`.
        best_action: The action that sets `best_age` in the bare id, inside all wrappers.
        discount: exp(-discount_rate * the step's duration).
        regret: The step's share. An episode's sum is one sample of the agent's regret.
        state: Only if `predict` returns one: the state that came with the action, flattened.

    In a plant, b, c, t, age, best_age, discount and regret have a column for each machine, and the
    further key `running` says which machines took the step. One that has ended has NaN for its
    belief, time and ages, and a `best_action` of 0. A machine's `regret` is already divided by the
    number of machines, so an episode's sum is still one sample of the regret.

    Where a wrapper replaces several parts in a step, the belief and the ages are the first's, and
    `regret` and `discount` cover all. Parts that it replaces during a reset are left out.
    """
    episodes = whole_number("episodes", episodes, most=_MOST_EPISODES)
    setup = Setup(agent, env, episodes, seed, deterministic, stacklevel=2)
    run, scored = _Traced(setup), _Table()
    codecs = {each.codec.problem: each.codec for each in setup.bases.described()}
    for steps in run:
        codec = codecs.get(steps.problem) or setup.codec.on(steps.problem)
        best = shared_oracle(steps.problem).age(steps.b, steps.c)
        action = codec.actions(best, steps.b, steps.c)[:, 0].astype(np.float32)
        known = {name: getattr(steps, name) for name in ("b", "c", "t", "age", "regret")}
        cell = steps.label * setup.machines + steps.machine
        scored.add(known | {"best_age": best, "best_action": action, "cell": cell})
    setup.warn_of_cuts(run)
    setup.warn_of_repeats(run)

    table = run.table.whole()
    table |= _by_machine(scored.whole(), run.table.rows, setup.machines)
    if setup.codec.choices.dials is None:
        del table["running"]
        table |= {name: table[name][:, 0] for name in _OF_EACH_MACHINE}
    order = np.argsort(table["episode"], kind="stable")
    table = {name: table.pop(name)[order] for name in list(table)}
    episode = table["episode"]
    step = np.arange(len(episode)) - episode.searchsorted(episode)
    return {"episode": episode, "step": step} | table


def _by_machine(scored: Columns, rows: int, machines: int) -> Columns:
    """Spread scored steps over their cells in arrays of the shape (rows, machines)."""
    cell, regret = scored.pop("cell"), scored.pop("regret")
    cells, first = np.unique(cell, return_index=True)  # a wrapper may take several steps in one
    columns = {}
    for name, values in (scored | {"running": np.ones(len(cell), bool)}).items():
        blank = 0 if name in ("best_action", "running") else np.nan
        columns[name] = np.full(rows * machines, blank, values.dtype)
        columns[name][cells] = values[first]
    columns["regret"] = np.bincount(cell, regret, rows * machines)
    return {name: column.reshape(rows, machines) for name, column in columns.items()}


class _Table:
    def __init__(self) -> None:
        self._parts: dict[str, list[np.ndarray]] = defaultdict(list)
        self.rows = 0

    def add(self, columns: Columns) -> None:
        for name, column in columns.items():
            self._parts[name].append(column)
        self.rows += len(column)

    def whole(self) -> Columns:
        columns = {name: np.concatenate(self._parts.pop(name)) for name in list(self._parts)}
        for name, column in columns.items():
            if len(column) != self.rows:
                raise ValueError(
                    f"the agent's {name} was there on some steps only. Give it on all."
                )
        return columns


class _Traced(Episodes):
    """Keeps a row of `table` for each of the agent's steps, and labels scored steps by that row."""

    _READS_EVERY_MOVE = True

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.table = _Table()
        self._asked: Columns = {}

    def _act(self, observations: Any, starts: Mask) -> Any:
        # Copies, since agents and environments may reuse their arrays.
        self._asked = {name: part.copy() for name, part in _parts("observation", observations)}
        actions = self._setup.actor(observations, starts)
        self._asked |= {name: part.copy() for name, part in _parts("action", actions)}
        if state := _state_parts(self._setup.actor.state, len(starts)):
            self._asked["state"] = np.hstack(state)
        return actions

    def _enter(self, tapes: list[list[Decision]], move: Move | None) -> None:
        count, machines = self._setup.envs, self._setup.machines
        episode, discount, held = np.full(count, -1), np.ones((count, machines)), []
        live = np.full(count, move is not None and move.live)
        for tape, own in self._with_envs(tapes):
            taped, places, episodes = self._count(tape, own)
            _, env, machine = np.unravel_index(places, taped.b.shape)
            # After an episode's last part, an autoreset may already have started the next.
            kept = live[own.start + env] & (taped.episode.take(places) == taped.episode[0, env, 0])
            places, envs = places[kept], own.start + env[kept]
            episode[envs] = episodes[kept]
            np.multiply.at(discount, (envs, machine[kept]), taped.discount.take(places))
            held.append((taped, places, envs))
        envs = np.flatnonzero(episode >= 0)
        if move is None or not len(envs):
            return
        for taped, places, own_envs in held:
            self._meter.hold(taped, places, self.table.rows + envs.searchsorted(own_envs))
        columns = self._asked | _outcome(move, count) | {"discount": discount, "episode": episode}
        self.table.add({name: column[envs] for name, column in columns.items()})
        self._require_room(self.table.rows * machines)

    def _work(self, calls: int, progress: Progress) -> float:
        work = super()._work(calls, progress)
        self._require_room(work)
        return work

    def _require_room(self, steps: float) -> None:
        if steps > _MOST_STEPS:
            counting = ", counting each machine's" if self._setup.machines > 1 else ""
            raise ValueError(
                f"these episodes take over {_MOST_STEPS:,} steps{counting}, which is the limit of "
                "a trace. Pass fewer episodes."
            )


def _outcome(move: Move, count: int) -> Columns:
    flags = {"terminated": move.terminated, "truncated": move.truncated}
    columns = {name: as_array(each).astype(bool).reshape(count) for name, each in flags.items()}
    columns["reward"] = as_array(move.rewards).astype(float).reshape(count)
    columns |= {name: part.copy() for name, part in _parts("next_observation", move.observations)}
    # An environment that resets within the step shows an episode's last observation in its info.
    for row in np.flatnonzero(columns["terminated"] | columns["truncated"]):
        if isinstance(move.info, Mapping):
            final = move.info["final_obs"][row] if "final_obs" in move.info else None
        else:
            final = move.info[row].get("terminal_observation", move.info[row].get("final_obs"))
        for name, part in _parts("next_observation", final):
            columns[name][row] = part
    return columns


def _parts(name: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    """The arrays in a nest of dicts, tuples and dataclasses, with dotted names."""
    if is_dataclass(value):
        value = vars(value)
    if isinstance(value, Mapping | tuple):
        for key, part in value.items() if isinstance(value, Mapping) else enumerate(value):
            yield from _parts(f"{name}.{key}", part)
    elif isinstance(value, list) and value and not np.isscalar(value[0]):
        yield from _parts(name, tuple(value))
    elif value is not None:
        yield name, as_array(value)


def _state_parts(state: Any, rows: int) -> list[np.ndarray]:
    """Each numeric part of a state that has an entry for every row, in the shape (rows, size)."""
    parts = []
    for _, part in _parts("state", state):
        # PyTorch's recurrent layers keep (layers, rows, size).
        if part.ndim == 3 and part.shape[1] == rows:
            part = part.swapaxes(0, 1)
        if part.shape[:1] == (rows,) and part.dtype.kind in "fiub":
            parts.append(part.reshape(rows, -1))
    return parts
