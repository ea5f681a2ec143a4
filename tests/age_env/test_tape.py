"""The record of applied decisions, on which scoring rests."""

import gymnasium as gym
import numpy as np
import pytest

from age_env._shared import Starts
from tests.age_env.episodes import BATCHED_IDS, RAW, cycle, episode, started

pytestmark = pytest.mark.parametrize("env_id", BATCHED_IDS)


def test_it_holds_what_happened(env_id):
    env = started(env_id, seed=4)
    token = env._start_tape()
    steps = episode(env, cycle(env_id)[1])
    tape, problem = env._read_tape(token), env.problem
    b, c, t = problem.prior_b, problem.prior_c, 0
    for decision, (_, reward, over, _, info) in zip(tape, steps, strict=True):
        assert decision[:3] == pytest.approx((b, c, t))
        assert decision.failed == info["failed"] == (info["duration"] < decision.age)
        assert (decision.loss, decision.first, decision.last) == (-reward, t == 0, over)
        assert decision.weight == pytest.approx(np.exp(-0.1 * t) if env_id == RAW else 1)
        assert decision.problem == problem
        assert (decision.rate, decision.discount) == (steps[-1][4]["rate"], info["discount"])
        b, c, t = b + info["duration"] ** problem.shape, c + info["failed"], t + info["duration"]


def test_a_batch_tapes_the_same_and_marks_the_rows_that_only_reset(env_id):
    env, envs = started(env_id, seed=4), gym.make_vec(env_id, 1)
    envs.reset(seed=4)
    token, _ = env._start_tape("mine"), envs._start_tape("mine")
    for _ in range(len(episode(env, cycle(env_id)[1])) + 2):
        envs.step(cycle(env_id)[1])
    *rows, idle, fresh = envs._read_tape(token)
    for single, row in zip(env._read_tape(token), rows, strict=True):
        np.testing.assert_allclose(
            np.ravel(row[:9] + row[11:13]), single[:9] + single[11:13], rtol=1e-12
        )
    assert [idle.active[0], fresh.active[0], fresh.first[0]] == [False, True, True]
    assert {row.episode[0] for row in rows} == {fresh.episode[0] - 1}


def test_readers_do_not_disturb_each_other(env_id):
    env = started(env_id, seed=4)
    one, other = env._start_tape(), env._start_tape()
    env.step(-1.0)
    assert len(env._read_tape(one)) == 1
    env.step(-1.0)
    assert len(env._read_tape(one)) == 1
    env._stop_tape(one)
    env.step(-1.0)
    assert len(env._read_tape(other)) == 3
    assert list(env._tapes) == [other]


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_a_reader_may_choose_the_rates_and_leave_the_other_draws(env_id, make):
    class Tripled(Starts):
        def draw(self, *arguments):
            gamma, clock = super().draw(*arguments)
            return 3 * gamma, clock

    def first_step(starts):
        env._starts = starts
        env.reset(seed=4)
        return env.step([np.inf])[4]["duration"], env._read_tape(token)[0].rate

    env = make(env_id, shape=2.0)
    token = env._start_tape()
    (life, rate), chosen, restored = map(first_step, (Starts(), Tripled(), Starts()))
    np.testing.assert_allclose(chosen, (life / 3**0.5, 3 * rate), rtol=1e-12)
    assert restored == (life, rate)
