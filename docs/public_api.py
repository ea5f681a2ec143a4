"""What is public: the reference shows it, and the tests hold later releases to it."""

import pkgutil
from collections.abc import Iterator
from importlib import import_module
from types import ModuleType

PACKAGES = ("age_env", "baselines", "agents")


def public_modules() -> Iterator[ModuleType]:
    """Every module without an underscore. Its `__all__` lists its public names."""
    yield import_module("age_env")
    for package in PACKAGES:
        for found in pkgutil.iter_modules(import_module(package).__path__):
            if not found.name.startswith("_"):
                yield import_module(f"{package}.{found.name}")
