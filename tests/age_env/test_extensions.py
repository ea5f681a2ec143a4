"""The dynamics of the fleet, the cost of adapting and the finite horizon."""

import math

import gymnasium as gym
import numpy as np
import pytest

from age_env import Problem
from tests.age_env.episodes import (
    ADAPTING,
    FLEET,
    HORIZON,
    RAW,
    cycle,
    episode,
    play,
    started,
)
from tests.luck import mean_loss

NO_FAILURES = {"true_rate": 1e-30}


@pytest.mark.parametrize("arguments", [{}, {"scenario": "vague"}, {"true_shape": 2.0}])
def test_a_fleet_of_one_is_the_base_environment(arguments):
    fleet = play(started(FLEET, items=1, **arguments), cycle(FLEET), 1500)
    base = play(started(RAW, **arguments), cycle(RAW), 1500)
    assert [(step[0][:3], *step[1:4]) for step in fleet] == [step[:4] for step in base]
    assert sum(step[2] for step in base) > 5


def test_a_fleet_step_follows_the_equations():
    env = started(FLEET, items=5, true_rate=1.0)
    b, c, t, ages, kinds = 0.25, 0.25, 0.0, np.zeros(5), set()
    for limit in [1.1, 0.9, 1.2, 0.3] * 30:
        observation, reward, _, _, info = env.step(limit)
        x, failed = info["duration"], info["failed"]
        wait = max(limit - ages.max(), 0)
        assert x < wait if failed else (x, info["item"]) == (pytest.approx(wait), ages.argmax())
        b, c, t = b + ((ages + x) ** 4 - ages**4).sum(), c + failed, t + x
        ages += x
        ages[info["item"]] = 0
        assert observation == pytest.approx([b, c, t, *ages])
        assert reward == pytest.approx(-(10 if failed else 1) * math.exp(-0.1 * t))
        kinds.add((failed, x == 0))
    assert kinds == {(True, False), (False, False), (False, True)}


def test_under_a_fixed_limit_a_fleet_loses_what_its_items_would_alone():
    def loss(env_id, episodes, **arguments):
        problem = Problem(discount_rate=2.0, prior_b=5, prior_c=5)
        return mean_loss(env_id, lambda o: [0.9] * len(o), episodes, problem=problem, **arguments)

    (fleet, fleet_error), (alone, error) = loss(FLEET, 600, items=4), loss(RAW, 1000)
    assert abs(fleet / 4 - alone) < 4 * math.hypot(fleet_error / 4, error) < 0.03 * alone


def test_the_largest_fleet_runs():
    env = started(FLEET, items=10_000)
    assert env.step(1.0)[0].shape == (10_003,)


def test_adapting_pays_the_fee_at_the_start_of_each_stage():
    adapting = play(started(ADAPTING, adapting_cost=0.5), cycle(ADAPTING), 12)
    base = play(started(RAW), cycle(RAW), 12)
    for count, (ours, theirs) in enumerate(zip(adapting, base, strict=True), 1):
        start = theirs[0][2] - theirs[4]["duration"]
        assert ours[1] == pytest.approx(theirs[1] - 0.5 * math.exp(-0.1 * start))
        assert (ours[0], ours[4]["fee"]) == ([*theirs[0], count, 0], 0.5)


@pytest.mark.parametrize("age", [0.7, np.inf])
def test_a_frozen_age_holds_for_ever_and_costs_no_fee(age):
    env = started(ADAPTING)
    steps = [env.step([age, 1]), *episode(env, [0.2, -1])]
    assert [step[1] for step in steps] == [step[1] for step in episode(started(RAW), age)]
    assert steps[-1][0][3:] == pytest.approx([0, min(age, math.log(1e4) / 0.1)])


@pytest.mark.parametrize("max_stages", [0, 2])
def test_the_age_freezes_when_the_stages_run_out(max_stages):
    env = started(ADAPTING, max_stages=max_stages, **NO_FAILURES)
    infos = [env.step([age, -1])[4] for age in (1, 2, 3, 4, 5)]
    assert [info["duration"] for info in infos] == [min(n, max_stages + 1) for n in range(1, 6)]
    assert [info["fee"] for info in infos] == [0.05] * max_stages + [0] * (5 - max_stages)


def downtime(start):
    return 20 * (math.exp(-0.1 * start) - math.exp(-0.2)) / 0.1


def short_horizon(**arguments):
    return started(HORIZON, **{"horizon": 2.0, "spares": 2, **NO_FAILURES, **arguments})


def test_stopping_pays_for_the_downtime():
    env = short_horizon()
    assert env.step([0.5, -1])[0].tolist() == [0.25 + 0.5**4, 0.25, 0.5, 1]
    _, reward, terminated, _, info = env.step([0.5, 1])
    assert (-reward, terminated) == (pytest.approx(downtime(0.5)), True)
    assert (info["terminal_loss"], info["cost"]) == (-reward, 0)


def test_the_last_item_pays_its_replacement_and_the_downtime():
    rewards = [step[1] for step in episode(short_horizon(), [0.5, -1])]
    assert rewards == pytest.approx([-math.exp(-0.05), -math.exp(-0.1) - downtime(1.0)])
    undiscounted = [step[1] for step in episode(short_horizon(discount_rate=0), [0.5, -1])]
    assert undiscounted == [-1, -21]


@pytest.mark.parametrize("age", [1.5, 1.7, np.inf])
def test_nothing_is_paid_at_the_horizon(age):
    env = short_horizon(terminal_loss=lambda s: 100.0)
    env.step([0.5, -1])
    observation, reward, terminated, _, _ = env.step([age, -1])
    assert (observation.tolist(), reward, terminated) == ([5.375, 0.25, 2, 0], 0, True)


def test_a_min_age_past_the_horizon_rules_out_planned_replacement():
    env = short_horizon(min_age=5.0)
    assert env.step(env.action_space.low)[1:3] == (0, True)


def test_the_users_own_terminal_loss():
    env = short_horizon(spares=1, terminal_loss=lambda s: 7 * math.cos(s))
    assert env.step([0.5, -1])[1] == pytest.approx(-math.exp(-0.05) - 7 * math.cos(0.5))


def test_a_terminal_loss_that_fails_later_leaves_the_state_unchanged():
    env = short_horizon(spares=1, terminal_loss=lambda s: math.nan if s == 0.5 else 3.0)
    twin = short_horizon(spares=1, terminal_loss=lambda s: 3.0)
    with pytest.raises(ValueError, match=r"terminal_loss\(0.5\) must be finite"):
        env.step([0.5, -1])
    assert env.np_random.bit_generator.state == twin.np_random.bit_generator.state
    assert play(env, [[0.6, -1]], 1) == play(twin, [[0.6, -1]], 1)


@pytest.mark.parametrize(
    ("env_id", "arguments", "message"),
    [
        (FLEET, {"items": 0}, "items must be a whole number"),
        (FLEET, {"items": 10**9}, "past the limit of 10,000"),
        (ADAPTING, {"adapting_cost": -1}, "adapting_cost must not be negative"),
        (ADAPTING, {"max_stages": 1.5}, "max_stages must be a whole number"),
        (HORIZON, {"horizon": 0}, "horizon must be above 0"),
        (HORIZON, {"horizon": np.inf}, "horizon must be finite"),
        (HORIZON, {"horizon": 1e40}, "horizon is 1e.40, outside the limits"),
        (HORIZON, {"spares": 0}, "spares must be a whole number"),
        (HORIZON, {"downtime_cost": np.nan}, "downtime_cost must be finite"),
        (HORIZON, {"terminal_loss": 5.0}, "terminal_loss must be a function"),
        (HORIZON, {"terminal_loss": lambda s: None}, r"terminal_loss\(0\) must be a number"),
        (HORIZON, {"terminal_loss": abs, "downtime_cost": 1}, "only one"),
    ],
)
def test_a_bad_argument_is_named(env_id, arguments, message):
    with pytest.raises(ValueError, match=message):
        gym.make(env_id, **arguments)
