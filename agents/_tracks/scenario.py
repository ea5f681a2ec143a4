"""A scenario is one column of a track's table, and a ladder is a series of them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from age_env import SCENARIOS, Problem
from age_env._shared import PROBLEM_FIELDS, choose_problem


@dataclass(frozen=True)
class Scenario:
    """What an agent trains on, and what it is scored on.

    Attributes:
        problem: The one that it trains on. None if every episode draws its own.
        group: The problems that it is scored on, if those are not just `problem`.
        options: The environment's further arguments, such as the plant's dials and `actions`.
        dataset: The name of the logged steps, where those replace the environment.
        origin: If a user made this scenario with `--env`, the name of the one that they changed.
        changes: The fields and options that they set.
    """

    name: str
    problem: Problem | None
    group: tuple[Problem, ...] = ()
    options: Mapping[str, float] = field(default_factory=dict)
    dataset: str | None = None
    origin: str | None = None
    changes: Mapping[str, float] = field(default_factory=dict)

    @property
    def problems(self) -> tuple[Problem, ...]:
        """The problems over which a score is the mean."""
        return self.group if self.group or self.problem is None else (self.problem,)

    @property
    def arguments(self) -> dict[str, Any]:
        """What `gym.make`, `gym.make_vec` and `age_env.jax.make` take to give this scenario."""
        if self.problem is None:
            return dict(self.options)
        return {"problem": self.problem, **self.options}

    def on(self, problem: Problem) -> "Scenario":
        """The same scenario, with this problem alone."""
        return replace(self, problem=problem, group=())

    def changed(self, changes: Mapping[str, float]) -> "Scenario":
        """A new column, whose name says which fields and options were set."""
        changes = {name: plain_number(changes[name]) for name in sorted(changes)}
        fields = {name: value for name, value in changes.items() if name in PROBLEM_FIELDS}
        return replace(
            self,
            name=_name_with(self.name, changes),
            problem=self.problem and choose_problem(self.problem, None, **fields),
            options={
                **self.options,
                **{name: changes[name] for name in changes if name not in fields},
            },
            origin=self.name,
            changes=changes,
        )


@dataclass(frozen=True)
class Ladder:
    """Scenarios that differ in one number.

    Attributes:
        dial: The name of that number: a dial of the plant, `actions`, or a field of the problem.
        rungs: From each of its values, in rising order, to the name of the scenario.
        within: For a user's ladder, the scenario that it varies, with their other changes.
    """

    dial: str
    rungs: Mapping[float, str]
    within: str | None = None


def named(*names: str) -> tuple[Scenario, ...]:
    """The scenarios that are just a problem of `age_env.SCENARIOS`."""
    return tuple(Scenario(name, SCENARIOS[name]) for name in names)


def swept_ladders(scenarios: Iterable[Scenario]) -> list[Ladder]:
    """The ladders that a user's scenarios form. A grid over two numbers has one for each line."""
    lines: dict[tuple[str, str], dict[float, str]] = {}
    for each in scenarios:
        for dial, value in each.changes.items():
            assert each.origin is not None
            others = {name: it for name, it in each.changes.items() if name != dial}
            lines.setdefault((dial, _name_with(each.origin, others)), {})[value] = each.name
    on_a_line = {name for rungs in lines.values() if len(rungs) > 1 for name in rungs.values()}
    return [
        Ladder(dial, dict(sorted(rungs.items())), within)
        for (dial, within), rungs in lines.items()
        if len(rungs) > 1 or on_a_line.isdisjoint(rungs.values())
    ]


def plain_number(value: float) -> float:
    """An int where that is exact, so that 4 and 4.0 name one scenario."""
    return int(value) if float(value).is_integer() and abs(value) < 1e15 else float(value)


def _name_with(origin: str, changes: Mapping[str, float]) -> str:
    settings = ",".join(f"{name}={value!r}" for name, value in changes.items())
    return f"{origin}[{settings}]" if changes else origin
