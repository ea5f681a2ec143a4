"""Settings that differ never share a row, and settings that are the same always do."""

import enum
import json
import threading
from argparse import Namespace
from collections import namedtuple
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from omegaconf import OmegaConf

from agents.benchmark import open_run, read_results
from agents.benchmark._likeness import differences
from agents.benchmark._run.settings import Recorder
from tests.agents.support import edit

pytestmark = [
    pytest.mark.usefixtures("in_process", "unscored"),
    pytest.mark.filterwarnings("ignore:this process has no script"),
]


@dataclass
class Adam:
    lr: float = 0.1


@dataclass
class Sgd:
    lr: float = 0.1


class Plain:
    def __init__(self, value):
        self.value = value

    def method(self): ...


class Slotted:
    __slots__ = ("value",)
    __init__ = Plain.__init__


Kind = enum.Enum("Kind", "A B")


def schedule(start):
    return lambda progress: start * progress


def network(width):
    class Network:
        def __init__(self):
            self.width = width

    return Network


def run(seed, settings, **options):
    with open_run("out", "mine", seed=seed, settings=settings, **options) as task:
        return task.submit(lambda b, c, t: 0.5)


def stored(settings):
    short, details = Recorder(lambda place, value: False).record({"x": settings})
    return json.loads(json.dumps({"settings": short, "details": details}, allow_nan=False))


# Each makes a setting from 0 or 1.
MAKERS = {
    "dataclass": lambda n: [Adam, Sgd][n](),
    "in a list": lambda n: [1, [Adam, Sgd][n]()],
    "hydra": lambda n: OmegaConf.structured([Adam, Sgd][n]),
    "named tuple": lambda n: namedtuple("AB"[n], "lr")(0.1),
    "closure": schedule,
    "lambda": lambda n: [lambda p: p, lambda p: p * p][n],
    "default": lambda n: lambda p, start=n: p,
    "local class": network,
    "object": Plain,
    "slots": Slotted,
    "method": lambda n: Plain(n).method,
    "partial": lambda n: partial(max, Plain(n)),
    "long text": lambda n: {"a" * 300 + str(n)}.copy() | {Path("a" * 300)},
    "long bytes": lambda n: bytes(300) + bytes([n]),
    "tensor": lambda n: torch.arange(4000.0).index_fill(0, torch.tensor(2000), n),
    "array in an object": lambda n: Plain(np.arange(4000) * (np.arange(4000) != 2000 + n)),
    "module": lambda n: torch.nn.LeakyReLU(n),
    "generator": np.random.default_rng,
    "enum": lambda n: Plain([*Kind][n]),
    "key": lambda n: {[1, "1"][n]: 0},
    "infinity": lambda n: [float("inf"), "inf"][n],
    "empty": lambda n: [{}, {"a": {}}][n],
    "dotted": lambda n: {"a.b": n, "a": {"b": 0}},
    "circle": lambda n: (lambda it: setattr(it, "me", it) or it)(Plain(n)),
}


@pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)
def test_two_values_are_recorded_alike_only_if_they_are_the_same(make):
    assert differences(stored(make(0)), stored(make(1)))
    assert stored(make(0)) == stored(make(0))


PLAIN = st.recursive(
    st.none() | st.integers(-2, 2) | st.text("ab.", max_size=2),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.text("a.", max_size=2), inner),
    max_leaves=4,
)


@given(PLAIN, PLAIN)
def test_so_it_is_for_any_plain_data_in_an_object(one, other):
    assert bool(differences(stored(Plain(one)), stored(Plain(other)))) == (one != other)


@pytest.mark.parametrize(
    ("first", "second", "words"),
    [
        (Adam(), Sgd(), '__class__ ("tests'),
        ({"lr": schedule(1)}, {"lr": schedule(3)}, "lr.start (1 and 3)"),
        ({"scenario": {"noise": 1}}, {"scenario": {"noise": 2}}, "scenario.noise (1 and 2)"),
        ({"data": {"seed": 7}}, {"data": {"seed": 8}}, "data.seed (7 and 8)"),
        ({"steps": 1, "train": {"steps": 1}}, {"steps": 1, "train": {"steps": 2}}, "(1 and 2)"),
    ],
)
def test_the_refusal_names_what_differs(first, second, words):
    run(0, first)
    with pytest.raises(ValueError, match="other settings") as refusal:
        run(1, second)
    assert words in str(refusal.value)


def test_the_runs_own_seed_and_scenario_and_a_fixed_seed_split_no_row():
    for seed, scenario in enumerate([None, "vague", "default"]):
        flags = Namespace(seed=seed, scenario=scenario, data={"seed": 1})
        run(seed, {"flags": flags, "lr": schedule(flags)}, scenario=scenario)
    assert len(read_results("out").runs) == 3


def test_a_row_of_the_last_release_takes_more_seeds_of_the_same_settings():
    settings = {"opt": Adam(), "lr": schedule(1), "scenario": {"noise": 1}, "data": {"seed": 7}}
    record = run(0, settings)
    del record["details"]
    Path("out/default/mine-0.json").write_text(json.dumps(record))
    # As release 0.4.0 stored them.
    old = {"opt": {"lr": 0.1}, "lr": "<function schedule.<locals>.<lambda>>", "data": {}}
    edit(Path("out/default/mine-0.json"), settings={"steps": 2_000_000, **old})
    run(1, settings)
    assert len(read_results("out").runs) == 2
    with pytest.raises(ValueError, match=r"opt.lr \(0.1 and 0.3\)"):
        run(2, settings | {"opt": Adam(0.3)})


def test_a_value_that_cannot_be_recorded_whole_is_named():
    with pytest.warns(UserWarning, match="cannot hold the whole of log.value,"):
        record = run(0, {"log": Plain(threading.Lock())})
    assert "log.value" in record["warnings"][0]


def test_a_missing_value_of_a_hydra_config_is_recorded_as_missing():
    config = OmegaConf.create({"a": "???", "b": ["???", "${nowhere}"], "key": "???", "c": "${d}"})
    config.d = 2
    record = run(0, config, ignore=["key"])
    assert record["settings"] == {"steps": 2_000_000, "a": "???", "b": ["???"] * 2, "c": 2, "d": 2}
    assert (record["details"], record.get("warnings")) == ({}, None)
