import numpy as np
import pytest

from age_env import Problem
from baselines.heuristics import HEURISTICS
from baselines.scoring import evaluate, simulate
from baselines.scoring._sampled import simulation
from tests.baselines.scoring.support import BRIEF
from tests.public import oracle_of


@pytest.mark.usefixtures("patches")
def test_regret_has_far_less_variance_than_raw_returns():
    problem = Problem()
    policy = HEURISTICS["certainty_equivalent"](problem)
    run, score = simulate(problem, policy, episodes=1000), evaluate(problem, policy)
    raw_stderr = run.losses.std(ddof=1) / np.sqrt(1000)
    assert abs(run.losses.mean() - score.risk) < 4 * raw_stderr
    assert abs(run.regret - score.regret) < 4 * run.stderr
    assert (raw_stderr / oracle_of(problem).risk(0.25, 0.25) / run.stderr) ** 2 > 1000


@pytest.mark.usefixtures("patches")
@pytest.mark.slow
def test_intervals_cover_the_exact_regret_as_often_as_they_should():
    policy = HEURISTICS["best_fixed_ratio"](BRIEF)
    exact = evaluate(BRIEF, policy).regret
    runs = [simulate(BRIEF, policy, episodes=200, seed=seed) for seed in range(40)]
    scores = np.array([(run.regret - exact) / run.stderr for run in runs])
    assert np.sum(np.abs(scores) < 1.96) >= 34
    assert 0.7 < scores.std() < 1.4


@pytest.mark.usefixtures("patches")
def test_scores_random_policies_and_those_of_time():
    for policy in (HEURISTICS["thompson"](BRIEF), lambda b, c, t: 0.3 + t):
        run = simulate(BRIEF, policy, episodes=10_000)
        raw = run.losses / oracle_of(BRIEF).risk(0.25, 0.25) - 1
        assert run.losses.shape == (10_000,)
        assert run.regret > 10 * run.stderr
        assert abs(run.regret - raw.mean()) < 4 * (raw.std() / 100 + run.stderr)


def test_raw_losses_hold_the_whole_risk_when_items_outlast_the_discount(monkeypatch):
    monkeypatch.setattr(simulation, "Advantages", lambda problem, menu: lambda b, c, ages: 0.0)
    problem = Problem(shape=12, discount_rate=10, prior_b=50, prior_c=50)
    losses = simulate(problem, lambda b, c, t: 1.2, episodes=100_000).losses
    risk = evaluate(problem, lambda b, c, t: 1.2).risk
    assert abs(losses.mean() - risk) < 4 * losses.std() / np.sqrt(len(losses)) < risk / 2


@pytest.mark.usefixtures("patches")
def test_one_seed_gives_every_policy_the_same_items():
    # The second policy ends some episodes at once. The others must not notice.
    def stops_early(b, c, t):
        return np.where((c < 1) & (t > 0), np.inf, 0.9)

    plain = simulate(BRIEF, lambda b, c, t: 0.9, episodes=500, seed=5).losses
    other = simulate(BRIEF, stops_early, episodes=500, seed=5).losses
    failed_first = plain > 10 * np.exp(-0.9)
    assert 50 < np.sum(plain == other) < 450
    assert np.mean(plain[failed_first] == other[failed_first]) > 0.9
    assert not np.any(
        simulate(BRIEF, lambda b, c, t: 0.9, 500, seed=6).losses[failed_first]
        == plain[failed_first]
    )


@pytest.mark.parametrize(
    ("problem", "options", "message"),
    [
        (BRIEF, {"episodes": 0}, "episodes"),
        (BRIEF, {"episodes": 2.5}, "episodes"),
        (BRIEF, {"episodes": 10**12}, "limit of 10,000,000"),
        (BRIEF, {"seed": -1}, "seed"),
        (Problem(discount_rate=1e-4), {"episodes": 10**7}, "use evaluate"),
        (Problem(discount_rate=0), {}, "discount_rate is 0"),
    ],
)
def test_simulate_refuses_bad_input(problem, options, message):
    with pytest.raises(ValueError, match=message):
        simulate(problem, lambda b, c, t: 1.0, **options)
