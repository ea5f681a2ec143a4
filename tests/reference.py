"""The independently computed tables in tests/data."""

import csv
from pathlib import Path

import gymnasium as gym

from age_env import Problem
from age_env._shared import PROBLEM_FIELDS

DATA = Path(__file__).parent / "data"


def rows(table):
    with (DATA / f"{table}.csv").open() as file:
        return [
            {key: text if key in ("name", "family") else float(text) for key, text in row.items()}
            for row in csv.DictReader(file)
        ]


def problem_of(row):
    return Problem(**{name: row[name] for name in PROBLEM_FIELDS})


def menu_of(actions, memory=False):
    name = "Memory" if memory else "Normalized"
    return gym.make(f"AgeReplacement{name}-v0", actions=actions).unwrapped.menu
