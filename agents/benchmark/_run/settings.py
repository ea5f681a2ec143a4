"""How a user's settings are recorded.

A record's `settings` show each value in a short form, which is the same in every release. Its
`details` hold whatever that form loses, such as a dataclass's type or the values in a closure, so
that two settings that differ are never recorded alike.
"""

import copyreg
import inspect
import json
import math
import re
import sys
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, fields, is_dataclass
from os import PathLike, fspath
from pathlib import Path
from pkgutil import resolve_name
from types import CodeType, FunctionType, ModuleType
from typing import TypeAlias

import numpy as np

from agents._records.formats import Record
from agents.benchmark._likeness import Place
from agents.benchmark._run.fingerprint import digest

Json: TypeAlias = "bool | int | float | str | list[Json] | dict[str, Json] | None"
_Group: TypeAlias = Mapping[object, object] | Mapping[str, object]

_MOST_BYTES = 10**6
_MOST_OBJECTS = 2000  # that are looked into
_LONGEST_DETAIL = 2000  # characters, past which a hash stands for the value
_NEW = object().__reduce_ex__(4)[0]  # what makes a blank object of any class


def recorded(value: object) -> Json:
    """The short form of a value, as strict JSON that is the same in every process."""
    if isinstance(value, np.generic) and not isinstance(value, np.longdouble):
        return recorded(value.item())
    if value is None or type(value) is bool or type(value) is int or type(value) is str:
        return value
    if type(value) is float:
        return value if math.isfinite(value) else str(value)
    if isinstance(value, list | tuple):
        return [recorded(item) for item in value]
    if isinstance(value, set | frozenset):
        return sorted(map(recorded, value), key=str)
    if isinstance(value, Mapping):
        return {str(recorded(key)): recorded(item) for key, item in value.items()}
    if is_dataclass(value) and not isinstance(value, type):
        return {each.name: recorded(getattr(value, each.name, None)) for each in fields(value)}
    return re.sub(r" at 0x\w+", "", repr(value))[:200]


@dataclass
class Recorder:
    """Records the settings of one script.

    Attributes:
        is_left_out: Takes a setting's place and its value.
        partial: The names of the values that could not be recorded whole.
    """

    is_left_out: Callable[[Place, object], bool]
    partial: list[str] = field(default_factory=list)
    _objects: int = 0

    def record(self, settings: object) -> tuple[Record, Record]:
        """The short form, and the details."""
        try:
            short = self._short(settings, ())
        except RecursionError:
            raise ValueError("settings contains itself. Pass only your hyperparameters.") from None
        if not isinstance(short, dict):
            raise ValueError(f"settings must be a dict, such as vars(args), got {settings!r:.60}.")
        if len(json.dumps(short)) > _MOST_BYTES:
            raise ValueError(
                f"settings takes more than {_MOST_BYTES:,} bytes. Pass only your "
                "hyperparameters, or leave the large ones out with ignore."
            )
        whole = self._whole(settings, (), ())
        assert isinstance(whole, dict)
        return short, _lost(whole, short)

    def _short(self, value: object, place: Place | None) -> Json:
        """Inside a list, a value has no place, and nothing is left out."""
        if (group := _as_group(value)) is not None:
            return {
                str(key): self._short(item, None if place is None else (*place, str(key)))
                for key, item in self._kept(group, place)
            }
        if isinstance(value, np.ndarray):
            return self._short(value.tolist(), None)
        if (items := _as_list(value)) is not None:
            return [self._short(item, None) for item in items]
        return recorded(fspath(value) if isinstance(value, PathLike) else value)

    def _kept(self, group: _Group, place: Place | None) -> Iterator[tuple[object, object]]:
        for key, item in group.items():
            if place is None or not self.is_left_out((*place, str(key)), item):
                yield key, item

    def _whole(self, value: object, place: Place, above: tuple[int, ...]) -> Json:
        if value is None or type(value) in (bool, int, float, str):
            return recorded(value) if recorded(value) == value else f"float({value})"
        if id(value) in above:
            return f"what holds it, {len(above) - above.index(id(value))} up"
        try:
            return self._inside(value, place, (*above, id(value)))
        except Exception:  # a user's class may fail in any way
            self.partial.append(".".join(place))
            return _name_of(type(value))

    def _inside(self, value: object, place: Place, above: tuple[int, ...]) -> Json:
        if isinstance(value, PathLike):
            return recorded(fspath(value))
        if isinstance(value, bytes | bytearray):
            return repr(value)
        if isinstance(value, set | frozenset):
            return {"__set__": sorted((self._whole(it, place, above) for it in value), key=str)}
        if name := _importable_name(value):
            return name
        if not isinstance(value, type) and hasattr(type(value), "tolist"):  # any library's array
            return self._whole(value.tolist(), place, above)  # type: ignore[attr-defined]
        kind, group = _type_of(value), _as_group(value)
        if group is None and (items := _as_list(value)) is not None:
            found = [self._whole(it, (*place, str(n)), above) for n, it in enumerate(items)]
            if kind in (list, tuple) and not any(isinstance(it, dict) for it in found):
                return found
            parts = {str(n): it for n, it in enumerate(found)}
        else:
            if group is None:
                self._objects += 1
                if self._objects > _MOST_OBJECTS:
                    raise OverflowError
                group = _parts_of(value)
            parts = {}
            for key, item in self._kept(group, place):
                name = key if type(key) is str else str([self._whole(key, place, above)])
                parts[name] = self._whole(item, (*place, name), above)
        if kind in (dict, list, tuple, Namespace):
            return parts if group != {} or not place else "{}"
        return {"__class__": _name_of(kind), **parts}


def _as_group(value: object) -> _Group | None:
    """The kinds of object in which scripts keep their settings."""
    if isinstance(value, Namespace):
        value = vars(value)
    if is_dataclass(value) and not isinstance(value, type):
        return {each.name: getattr(value, each.name, None) for each in fields(value)}
    return _read(value.__getitem__, value) if isinstance(value, Mapping) else None


def _as_list(value: object) -> list[object] | None:
    if isinstance(value, Sequence) and not isinstance(value, str | bytes | range):
        return list(_read(value.__getitem__, range(len(value))).values())
    return None


def _read(get: Callable[..., object], keys: Iterable[object]) -> _Group:
    """A config may have values that nothing can read, such as Hydra's ???. No run uses those."""
    found: dict[object, object] = dict.fromkeys(keys, "???")
    for key in found:
        with suppress(Exception):
            found[key] = get(key)
    return found


def _parts_of(value: object) -> dict[str, object]:
    """All that makes a function, a class or an object what it is, much as pickling sees it."""
    if isinstance(value, FunctionType):
        used = inspect.getclosurevars(value)
        defaults = value.__defaults__, value.__kwdefaults__
        own = {"__code__": _code_digest(value.__code__), "__defaults__": defaults}
        return {**own, **used.globals, **used.nonlocals}
    if isinstance(value, type):
        members = vars(value).items()
        named = {name: it for name, it in members if name[0] != "_" or inspect.isfunction(it)}
        return {"__name__": _name_of(value), "__bases__": value.__bases__, **named}
    reduce = copyreg.dispatch_table.get(type(value))
    reduced = reduce(value) if reduce else value.__reduce_ex__(4)
    if isinstance(reduced, str):
        return {"__name__": reduced}
    make, arguments, state, items, pairs = [*reduced, None, None, None][:5]
    given = [it for it in (make, *(arguments or ())) if it is not type(value) and it is not _NEW]
    parts = {"__given__": given, "__items__": [*(items or ()), *(pairs or ())]}
    attributes = state if isinstance(state, dict) else {} if state is None else {"__state__": state}
    return {**{key: it for key, it in parts.items() if it}, **attributes}


def _code_digest(code: CodeType) -> str:
    """Two lambdas have one name, so only their code tells them apart."""
    constants = [
        _code_digest(it) if isinstance(it, CodeType) else recorded(it) for it in code.co_consts
    ]
    return digest(repr((code.co_code, code.co_names, constants)).encode())[:12]


def _importable_name(value: object) -> str | None:
    """That of a module, or of a class or function of which there is only one by that name."""
    if isinstance(value, ModuleType):
        return value.__name__
    if not callable(value) or "<" in (name := getattr(value, "__qualname__", "<")):
        return None
    if isinstance(value, type) or (isinstance(value, FunctionType) and not value.__closure__):
        return _name_of(value)
    with suppress(AttributeError, ImportError, ValueError):
        if resolve_name(f"{value.__module__}:{name}") is value:
            return _name_of(value)
    return None


def _name_of(value: Callable[..., object]) -> str:
    # A worker of multiprocessing has its own name for the script.
    is_bare = value.__module__ in ("__main__", "__mp_main__", "builtins")
    return value.__qualname__ if is_bare else f"{value.__module__}.{value.__qualname__}"


def _type_of(value: object) -> type:
    """One class serves every part of a Hydra config, and knows the dataclass that it stands for."""
    if type(value).__module__.startswith("omegaconf."):
        return sys.modules["omegaconf"].OmegaConf.get_type(value) or dict
    return type(value)


def _lost(whole: Record, short: Record) -> Record:
    """The part of the whole form that the short form does not show."""
    found: Record = {}
    for key, value in whole.items():
        if isinstance(value, dict) and isinstance(short.get(key), dict):
            if inner := _lost(value, short[key]):
                found[key] = inner
        elif key not in short or short[key] != value:
            text = json.dumps(value, sort_keys=True)
            found[key] = value if len(text) <= _LONGEST_DETAIL else digest(text.encode())
    return found


def unchosen_options(settings: object) -> list[Path]:
    """The files of a Hydra config's groups that this job did not choose.

    A multirun reads those of all its jobs before the first starts. If the chosen file includes one
    of them, its values are in the settings.
    """
    if "hydra" not in sys.modules or not type(settings).__module__.startswith("omegaconf."):
        return []
    from hydra.core.hydra_config import HydraConfig

    if not HydraConfig.initialized():
        return []
    runtime = HydraConfig.get().runtime
    return [
        path
        for source in runtime.config_sources
        for group, choice in runtime.choices.items()
        for path in Path(source.path, group.partition("@")[0]).glob("*.yaml")
        if source.schema == "file" and path.stem != choice
    ]
