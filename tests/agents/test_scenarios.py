"""A track's scenarios, and those that a user makes from them."""

import pickle
from dataclasses import replace

import gymnasium as gym
import pytest
from hypothesis import given
from hypothesis import strategies as st

from age_env import SCENARIOS
from agents._tracks import TRACKS

MEMORY, SCALE = TRACKS["memory"], TRACKS["scale"]


@pytest.mark.parametrize("name", SCALE.scenarios[1:])
def test_a_rung_is_the_environment_of_its_registered_id(name):
    ours = SCALE.make_env(SCALE.scenario(name)).unwrapped
    theirs = gym.make(f"AgeReplacement{name.title().replace('_', '')}-v0").unwrapped
    for setting in ("problem", "machines", "distractors", "pay_every"):
        assert getattr(ours, setting) == getattr(theirs, setting)
    dial, _, value = name.rpartition("_")
    assert (ours.problem, getattr(ours, dial)) == (SCENARIOS["vague"], int(value))


@given(st.floats(1e-9, 1e18), st.integers(1, 1000))
def test_a_changed_scenario_is_found_again_by_its_name(rate, machines):
    made = SCALE.sweep("pay_every_4", {"machines": float(machines), "discount_rate": rate})
    assert made == SCALE.scenario(made.name) == pickle.loads(pickle.dumps(made))
    assert made.problem == replace(SCENARIOS["vague"], discount_rate=rate)
    assert made.options == {"machines": machines, "distractors": 0, "pay_every": 4}


def test_spellings_of_one_change_give_one_name():
    names = ("vague[shape=3,prior_c=1]", "vague[prior_c=1.0, shape=3e0]")
    assert {MEMORY.scenario(name).name for name in names} == {"vague[prior_c=1,shape=3]"}


@pytest.mark.parametrize(
    ("track", "changes", "cause"),
    [
        ("memory", {"machines": 4}, "Only the scale track"),
        ("memory", {"shape": "four"}, "shape must be a number"),
        ("memory", {"shape": "nan"}, "shape"),
        ("memory", {"shape": 0.5}, "shape"),
        ("memory", {"discount_rate": 0}, "discount_rate"),
        ("scale", {"machines": 2.5}, "machines"),
        ("scale", {"machines": 10**6}, "machines"),
        ("family", {"shape": 3}, "draws its own problems"),
        ("offline", {"shape": 3}, "has its own datasets"),
    ],
)
def test_a_change_that_cannot_be_run_is_refused(track, changes, cause):
    track = TRACKS[track]
    with pytest.raises(ValueError, match=cause):
        track.require_usable(track.sweep(track.scenarios[0], changes))


def test_a_grid_has_a_ladder_for_each_of_its_lines():
    names = [f"default[prior_c={c},shape={k}]" for c in (2, 1) for k in (3, 5)]
    found = {(each.dial, each.within): list(each.rungs) for each in MEMORY.ladders(names)}
    assert found == {
        ("prior_c", "default[shape=3]"): [1, 2],
        ("prior_c", "default[shape=5]"): [1, 2],
        ("shape", "default[prior_c=1]"): [3, 5],
        ("shape", "default[prior_c=2]"): [3, 5],
    }
    (only,) = MEMORY.ladders(["default", *names[:2]])
    assert (only.dial, list(only.rungs.values())) == ("shape", names[:2])
