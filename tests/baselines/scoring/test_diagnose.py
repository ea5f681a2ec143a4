import gymnasium as gym
import numpy as np
import pytest

from baselines._shared import shared_oracle, visits_of
from baselines.scoring import _diagnosis, as_agent, diagnose, evaluate, play
from tests.baselines.scoring.support import BRIEF, MEMORY, NORMALIZED, RAW


@pytest.mark.parametrize(
    ("env_id", "count", "factor"),
    [(NORMALIZED, 0, 0.6), (MEMORY, 1, 1.5), pytest.param(RAW, 1, 0.7, marks=pytest.mark.slow)],
)
@pytest.mark.usefixtures("patches")
def test_a_known_fault_shows_at_its_count_and_on_its_side_only(env_id, count, factor):
    def policy(b, c, t):
        return shared_oracle(BRIEF).age(b, c) * np.where(c.round() == count, factor, 1)

    env = gym.make_vec(env_id, 400, problem=BRIEF)
    found = diagnose(as_agent(policy, env), env, 400)
    blamed, innocent = (found.too_early, found.too_late)[:: 1 if factor < 1 else -1]
    assert max(abs(innocent), *np.abs(np.delete(found.by_failures, count))) < 2e-6
    assert blamed == pytest.approx(found.by_failures[count], abs=2e-6)
    stderr = max(found.too_early_stderr, found.too_late_stderr)
    assert stderr == pytest.approx(found.by_failures_stderr[count], rel=1e-3)
    assert abs(blamed - evaluate(BRIEF, policy).regret) < 4 * stderr < 2 * blamed


@pytest.mark.usefixtures("patches")
def test_each_split_adds_up_to_the_regret_of_play(monkeypatch):
    def act(observations):
        return np.full(len(observations), 0.45)

    env = gym.make_vec(RAW, 64)
    found, run = diagnose(act, env, 100, seed=2), play(act, env, 100, seed=2)
    assert (found.regret, found.stderr) == (run.regret, run.stderr)
    assert found.too_early + found.too_late == pytest.approx(run.regret, rel=1e-12)
    assert found.by_failures.sum() == pytest.approx(run.regret, rel=1e-12)
    assert min(found.too_early, found.too_late, found.by_failures[-1]) > 1e-3

    monkeypatch.setattr(_diagnosis, "_STEPS_WORTH_A_TABLE", 0)
    assert diagnose(act, env, 100, seed=2).too_early == pytest.approx(found.too_early, abs=1e-7)


@pytest.mark.usefixtures("patches")
def test_visits_are_weighted_alike_by_a_discount_and_by_a_random_end():
    shares = []
    for env_id in (RAW, NORMALIZED):
        env = gym.make_vec(env_id, 1000, problem=BRIEF)
        visits = visits_of(diagnose(as_agent(lambda b, c, t: 0 * b + 0.9, env), env, 1000))
        shares.append(np.mean(visits.failures == 0))
    assert shares[0] == pytest.approx(shares[1], abs=0.06)


@pytest.mark.parametrize("action", [pytest.param(-0.2, marks=pytest.mark.slow), 1.0])
@pytest.mark.usefixtures("patches")
def test_the_picture_holds_all_the_regret_and_both_ages(action, tmp_path):
    env = gym.make_vec(MEMORY, 50, problem=BRIEF)
    found = diagnose(lambda seen: np.full(50, action), env, 50)
    figure = found.plot(str(tmp_path / "diagnosis.png"))
    assert (tmp_path / "diagnosis.png").stat().st_size > 10_000
    where, ages = (part.axes[0] for part in figure.subfigs)
    assert where.collections[0].get_array().sum() == pytest.approx(found.regret)
    assert ages.get_legend_handles_labels()[1] == ["Agent", "Optimal"]
