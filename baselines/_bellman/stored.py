"""How a solution that is quick to find is pickled."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

from age_env._shared import ByValue


class SolvedAgain(ByValue, ABC):
    """A pickle holds what was asked and no table, so that the solver is free to change."""

    _TABLES: ClassVar[tuple[str, ...]] = ("_solution",)

    @abstractmethod
    def _solve(self) -> None:
        """Make the tables from the other attributes."""

    def _data(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in self._TABLES}

    def _load(self, data: dict[str, Any], version: int) -> None:
        if version == 1 and "_solution" in data:
            self._tolerance = data["_solution"]._tolerance
        vars(self).update({key: data[key] for key in data.keys() - {"format", *self._TABLES}})
        self._solve()
