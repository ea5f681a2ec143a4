"""A batch whose rows each have their own problem: every constant becomes an array."""

from copy import copy
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from age_env._ops import Floats, Indices
from age_env._problem import Problem


@dataclass(frozen=True, eq=False)
class Problems:
    """The fields of `Problem` as arrays. `problems[row]` is that row's `Problem`."""

    shape: Floats
    planned_cost: Floats
    failure_cost: Floats
    discount_rate: Floats
    prior_b: Floats
    prior_c: Floats
    effective_min_age: Floats

    def __len__(self) -> int:
        return len(self.shape)

    def __getitem__(self, row: int) -> Problem:
        return Problem(*(float(field[row]) for field in vars(self).values()))

    @property
    def typical_life(self) -> Floats:
        return (self.prior_b / self.prior_c) ** (1 / self.shape)


_FIELDS = tuple(field.name for field in fields(Problems))


def spread(codec: Any, items: Any, size: int) -> tuple[Any, Any]:
    """Copies of a codec and of its `Items`, with each constant repeated for `size` rows."""
    codec, items = copy(codec), copy(items)
    codec.problem = Problems(*(np.full(size, getattr(codec.problem, name)) for name in _FIELDS))
    for name in codec.CONSTANTS:
        setattr(codec, name, np.full(size, getattr(codec, name)))
    items.shape = np.full(size, items.shape)
    return codec, items


def overwrite(rows: Indices, codec: Any, items: Any, new_codec: Any, new_items: Any) -> None:
    """Give these rows of a spread codec and its items the constants of new ones."""
    for name in _FIELDS:
        getattr(codec.problem, name)[rows] = getattr(new_codec.problem, name)
    for name in codec.CONSTANTS:
        getattr(codec, name)[rows] = getattr(new_codec, name)
    items.shape[rows] = new_items.shape


def snapshot(problem: Problem | Problems) -> Problem | Problems:
    if isinstance(problem, Problem):
        return problem
    return Problems(*(field.copy() for field in vars(problem).values()))
