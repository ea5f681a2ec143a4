"""Every step of an agent's episodes, beside the true belief and the best action."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import is_dataclass
from typing import Any

import numpy as np

from age_env._shared import Codec, Decision, Mask, whole_number
from baselines.scoring._advantage import MOST_VALUES
from baselines.scoring._agents import as_array
from baselines.scoring._sampled.episodes import Episodes, Setup
from baselines.scoring._sampled.meter import Steps
from baselines.scoring._sampled.stepping import Move
from baselines.scoring._sampled.work import Progress

_MOST_EPISODES, _MOST_STEPS = 100_000, 10_000_000
_STEPS_TO_JUDGE = 200_000
_OF_EACH_MACHINE = ("b", "c", "t", "age", "best_age", "discount", "regret", "optimal_q")

Columns = dict[str, np.ndarray]


def trace(
    agent: object, env: object, episodes: int = 1000, seed: int = 0, deterministic: bool = True
) -> dict[str, np.ndarray]:
    """Play whole episodes, and return a dict of arrays with a row a step, in order.

    It takes what `play` takes, and its episodes are those of `play`'s `losses`. The limits are
    100,000 episodes, 10 million steps and 200 million entries of `optimal_q`.
    `np.savez(path, **steps)` stores the result.

    Keys:
        episode, step: Both count from 0.
        observation, action, reward, next_observation, terminated, truncated: As the agent met
            them, outside all wrappers. A dict's parts get keys such as `observation.name`.
        b, c, t: The true belief and the time before the step.
        age, best_age: The age that was applied and the oracle's, either of which may be `inf`.
        best_action: The action that sets `best_age` in the bare id, inside all wrappers.
        discount: exp(-discount_rate * the step's duration).
        regret: The step's share. An episode's sum is one sample of the agent's regret.
        agent_q: An unbiased sample of the agent's own value of the step: the return that it can
            expect from here on, in the bare id's rewards.
        optimal_q: Only on a menu: Q* in those rewards, with a column for each action.
        state: Only if `predict` returns one: the state that came with the action, flattened.

    In a plant, b, c, t, age, best_age, discount and regret have a column for each machine, and the
    further key `running` says which machines took the step. One that has ended has NaN for its
    belief, time and ages, and a `best_action` of 0. A machine's `regret` is already divided by the
    number of machines, so an episode's sum is still one sample of the regret. `optimal_q` has an
    axis of machines, and its sum over that axis at the machines' actions is the plant's Q*. Both
    values include any reward that the plant holds back.

    Where a wrapper replaces several parts in a step, the belief and the ages are the first's, and
    `regret` and `discount` cover all. Parts that it replaces during a reset are left out.
    """
    episodes = whole_number("episodes", episodes, most=_MOST_EPISODES)
    setup = Setup(agent, env, episodes, seed, deterministic, stacklevel=2)
    run, scored = _Traced(setup), _Table()
    codecs = {each.codec.problem: each.codec for each in setup.bases.described()}
    for steps in run:
        codec = codecs.get(steps.problem) or setup.codec.on(steps.problem)
        scored.add(_labels(steps, codec) | {"cell": steps.label * setup.machines + steps.machine})
    setup.warn_of_cuts(run)
    setup.warn_of_repeats(run)

    table = run.table.whole()
    table |= _by_machine(scored.whole(), run.table.rows, setup.machines)
    order = np.argsort(table["episode"], kind="stable")
    table = {name: table.pop(name)[order] for name in list(table)}
    episode, owed = table["episode"], table.pop("owed")

    # The best return from this step on, less all that the agent then loses against the best.
    lost = np.append(table.pop("excess").sum(axis=1)[::-1].cumsum()[::-1], 0)
    lost = lost[:-1] - lost[episode.searchsorted(episode, "right")]
    table["agent_q"] = owed - table.pop("risk").sum(axis=1) - lost
    if setup.codec.menu:
        table["optimal_q"] += owed[:, None, None] / setup.machines
    table["best_action"] = setup.codec.in_action_space(table["best_action"])
    if setup.codec.choices.dials is None:
        del table["running"]
        table |= {name: table[name][:, 0] for name in _OF_EACH_MACHINE if name in table}
    step = np.arange(len(episode)) - episode.searchsorted(episode)
    return {"episode": episode, "step": step} | table


def _labels(steps: Steps, codec: Codec) -> Columns:
    """`risk` and `excess` are in the environment's rewards."""
    b, c, oracle = steps.b, steps.c, steps.advantages.oracle
    labels = {name: getattr(steps, name) for name in ("b", "c", "t", "age", "regret")}
    labels["best_age"] = best = oracle.age(b, c)
    labels["best_action"] = codec.actions(best, b, c)[:, 0]
    labels["risk"] = steps.weight * oracle.risk(b, c)
    labels["excess"] = steps.regret * steps.advantages.optimum
    if codec.menu:
        labels["optimal_q"] = -steps.weight[:, None] * steps.advantages.action_risks(b, c)
    return labels


def _by_machine(scored: Columns, rows: int, machines: int) -> Columns:
    """Spread scored steps over their cells in arrays of the shape (rows, machines)."""
    cell, columns = scored.pop("cell"), {}
    for name in ("regret", "excess"):  # a wrapper may take several steps in one
        columns[name] = np.bincount(cell, scored.pop(name), rows * machines)
    cells, first = np.unique(cell, return_index=True)
    for name, values in (scored | {"running": np.ones(len(cell), bool)}).items():
        blank = np.nan if name in ("b", "c", "t", "age", "best_age") else 0
        columns[name] = np.full((rows * machines, *values.shape[1:]), blank, values.dtype)
        columns[name][cells] = values[first]
    return {name: each.reshape(rows, machines, *each.shape[1:]) for name, each in columns.items()}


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

    def _act(self, observations: object, starts: Mask) -> Any:
        # Copies, since agents and environments may reuse their arrays.
        self._asked = {name: part.copy() for name, part in arrays_in("observation", observations)}
        actions = self._setup.actor(observations, starts)
        self._asked |= {name: part.copy() for name, part in arrays_in("action", actions)}
        if state := _state_parts(self._setup.actor.state, len(starts)):
            self._asked["state"] = np.hstack(state)
        return actions

    def _enter(self, tapes: list[list[Decision]], move: Move | None) -> None:
        count, machines = self._setup.envs, self._setup.machines
        episode, discount, held = np.full(count, -1), np.ones((count, machines)), []
        live, owed = np.full(count, move is not None and move.live), np.zeros(count)
        for tape, own in self._with_envs(tapes):
            owed[own] = tape[0].owed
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
        columns = self._asked | _outcome(move, count)
        columns |= {"discount": discount, "episode": episode, "owed": owed}
        self.table.add({name: column[envs] for name, column in columns.items()})
        if (steps := self.table.rows * machines) > _STEPS_TO_JUDGE:
            begun = np.minimum(self._started, self._quota).sum()
            self._require_room(steps * self._setup.episodes / begun)

    def _work(self, calls: int, progress: Progress) -> float:
        work = super()._work(calls, progress)
        self._require_room(work)
        return work

    def _require_room(self, steps: float) -> None:
        choices = self._setup.codec.choices
        most = min(_MOST_STEPS, MOST_VALUES // (choices.actions or 1))
        if steps > most:
            counting = ", counting each machine's" if choices.machines > 1 else ""
            raise ValueError(
                f"these episodes take over {most:,} steps{counting}, which is the limit of a trace"
                f"{' on this menu' if most < _MOST_STEPS else ''}. Pass fewer episodes."
            )


def _outcome(move: Move, count: int) -> Columns:
    flags = {"terminated": move.terminated, "truncated": move.truncated}
    columns = {name: as_array(each).astype(bool).reshape(count) for name, each in flags.items()}
    columns["reward"] = as_array(move.rewards).astype(float).reshape(count)
    columns |= {
        name: part.copy() for name, part in arrays_in("next_observation", move.observations)
    }
    # An environment that resets within the step shows an episode's last observation in its info.
    for row in np.flatnonzero(columns["terminated"] | columns["truncated"]):
        if isinstance(move.info, Mapping):
            final = move.info["final_obs"][row] if "final_obs" in move.info else None
        else:
            final = move.info[row].get("terminal_observation", move.info[row].get("final_obs"))
        for name, part in arrays_in("next_observation", final):
            columns[name][row] = part
    return columns


def arrays_in(name: str, value: object) -> Iterator[tuple[str, np.ndarray]]:
    """The arrays in a nest of dicts, tuples and dataclasses, with dotted names."""
    if is_dataclass(value):
        value = vars(value)
    if isinstance(value, Mapping | tuple):
        for key, part in value.items() if isinstance(value, Mapping) else enumerate(value):
            yield from arrays_in(f"{name}.{key}", part)
    elif isinstance(value, list) and value and not np.isscalar(value[0]):
        yield from arrays_in(name, tuple(value))
    elif value is not None:
        yield name, as_array(value)


def _state_parts(state: object, rows: int) -> list[np.ndarray]:
    """Each numeric part of a state that has an entry for every row, in the shape (rows, size)."""
    parts = []
    for _, part in arrays_in("state", state):
        # PyTorch's recurrent layers keep (layers, rows, size).
        if part.ndim == 3 and part.shape[1] == rows:
            part = part.swapaxes(0, 1)
        if part.shape[:1] == (rows,) and part.dtype.kind in "fiub":
            parts.append(part.reshape(rows, -1))
    return parts
