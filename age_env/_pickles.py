"""Pickling by value, for all three packages, so that a pickle does not depend on where code lives.

A pickle names `restore`, a kind of object, a format version and plain data. `restore` must keep its
name and its place, and a kind its name.
"""

import sys
from collections.abc import Mapping
from importlib import import_module
from pkgutil import resolve_name
from types import ModuleType
from typing import Any, ClassVar

_KINDS: dict[str, type] = {}


class ByValue:
    """Give a class of ours its kind: `class Oracle(ByValue, kind="baselines.oracle:Oracle")`.

    Before the colon stands a public module whose import defines the class. A user's subclass has
    no kind, and is named as pickle names any class.
    """

    _FORMAT: ClassVar[int] = 2

    def __init_subclass__(cls, kind: str | None = None, **others: Any) -> None:
        super().__init_subclass__(**others)
        if kind is not None:
            _KINDS[kind] = cls

    def _data(self) -> dict[str, Any]:
        """What to store: plain values, arrays, and other objects that pickle by value."""
        return dict(vars(self))

    def _load(self, data: dict[str, Any], version: int) -> None:
        """Fill a blank object. Version 1 is the attributes that a release before 0.3 stored."""
        vars(self).update(data)

    def __reduce__(self) -> tuple[Any, ...]:
        kind = next((name for name, cls in _KINDS.items() if cls is type(self)), type(self))
        return restore, (kind,), (self._FORMAT, self._data())

    def __setstate__(self, state: tuple[int, dict[str, Any]] | dict[str, Any]) -> None:
        version, data = state if isinstance(state, tuple) else (1, state)
        if version > self._FORMAT:
            raise ValueError(
                f"this {type(self).__name__} was pickled in format {version}, and this release "
                f"reads up to {self._FORMAT}. Upgrade age-env."
            )
        self._load(dict(data), version)


def restore(kind: str | type) -> Any:
    """A blank object of this kind, which the pickle then fills."""
    if isinstance(kind, type):
        return object.__new__(kind)
    import_module(kind.partition(":")[0])
    if kind not in _KINDS:
        raise ValueError(f"this pickle holds a {kind}, which this release lacks. Upgrade age-env.")
    return object.__new__(_KINDS[kind])


class Retired:
    """Stands in for a class that is gone, while a pickle that names it loads."""


def alias(module: str, members: Mapping[str, str | None]) -> None:
    """Let old pickles and specs find what a module held, at "new.module:Name" or as `Retired`.

    Call it while the module's parent is imported, or the module itself if it still exists.
    """

    def find(name: str) -> Any:
        if name not in members:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        target = members[name]
        return Retired if target is None else resolve_name(target)

    vars(sys.modules.setdefault(module, ModuleType(module)))["__getattr__"] = find
