"""Opens pickled solutions of any release: their tables are kept if they fit, or else solved again.

A change to the tables' classes raises FORMAT, and adds the names that went away to `_RETIRED`.
"""

import sys
from abc import ABC, abstractmethod
from types import ModuleType
from typing import Any

from baselines._bellman.scaled import ScaledProblem

FORMAT = 1
_RETIRED = {
    "_horizon.grid": "Grid",
    "_horizon.stopping": "Stopping",
    "_horizon.sweep": "Tables",
    "_report.answers": "ManyStages OneStage _future",
    "_report.sequences": "refined_future terminate",
    "_solver.axis": "Axis",
    "_solver.fixed_age": "FixedAges",
    "_solver.layers": "Layers",
    "_solver.refine": "Refined",
    "_solver.region": "Region",
    "_solver.solution": "Solution",
    "_solver.table": "Grid Table",
}


class StoredSolution(ABC):
    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "format": FORMAT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        if (found := state.pop("format", 0)) > FORMAT:
            raise ValueError(
                f"this {type(self).__name__} was pickled in format {found}, and this release "
                f"reads up to {FORMAT}. Upgrade age-env."
            )
        if found < FORMAT:
            public = {name: value for name, value in state.items() if not name.startswith("_")}
            state = public | vars(self._solved_again(state))
        vars(self).update(state)

    @staticmethod
    @abstractmethod
    def _solved_again(state: dict[str, Any]) -> "StoredSolution":
        """The same solution, from the attributes that an earlier format stored."""


class Retired:
    """Stands in for a class or a function while a pickle that names it loads."""


def _provide(name: str, members: dict[str, type]) -> None:
    module = sys.modules[f"baselines.{name}"] = ModuleType(f"baselines.{name}")
    vars(module).update(members)


# Such a pickle first names a public module, which imports this one.
_provide("_solver.model", {"Model": ScaledProblem})
for _name, _members in _RETIRED.items():
    _provide(_name, dict.fromkeys(_members.split(), Retired))
