"""Policies of the belief on a menu: the heuristics, and the tools that score them."""

import pickle
from functools import partial

import gymnasium as gym
import numpy as np
import pytest

from baselines._ranking import baseline_scores
from baselines._shared import optimum, score, score_agent, shared_oracle
from baselines.heuristics import HEURISTICS
from baselines.scoring import evaluate, play, policy_values, simulate, step_regret
from tests.baselines.scoring.support import BRIEF, NORMALIZED
from tests.reference import menu_of
from tests.tiers import quick_every

PRIOR = BRIEF.prior_b, BRIEF.prior_c
ON_BOTH_MENUS = pytest.mark.parametrize("memory", [False, True], ids=["belief", "memory"])


def always(action, menu):
    return lambda b, c, t: menu.ages(BRIEF, b, c)[:, action]


def network(actions):
    """Greedy in a random network's values, around a sensible action."""
    random, u = np.random.default_rng(0), np.arange(1, actions + 1) / actions
    inner, outer = random.normal(size=(2, 16)), random.normal(size=(16, actions))
    return lambda seen: (np.maximum(seen @ inner, 0) @ outer - 800 * (u - 0.4) ** 2).argmax(axis=1)


@pytest.mark.parametrize("memory", quick_every(2, [False, True]))
def test_the_menus_optimum_has_no_regret_on_it(memory):
    oracle = shared_oracle(BRIEF, menu := menu_of(4, memory))
    exact = evaluate(BRIEF, oracle, menu=menu)
    assert abs(exact.regret) <= exact.error < 1e-3
    assert simulate(BRIEF, oracle, 50, menu=menu).regret == 0
    assert exact.risk > 1.02 * optimum(BRIEF)


@pytest.mark.slow
@ON_BOTH_MENUS
def test_exact_and_sampled_scores_agree_with_raw_returns(memory):
    menu = menu_of(4, memory)
    policy = HEURISTICS["certainty_equivalent"](BRIEF, menu=menu)
    exact, run = evaluate(BRIEF, policy, menu=menu), simulate(BRIEF, policy, 4000, menu=menu)
    assert run.regret == pytest.approx(exact.regret, abs=3.5 * run.stderr + exact.error)
    assert run.losses.mean() == pytest.approx(exact.risk, abs=3.5 * run.losses.std() / 4000**0.5)


@ON_BOTH_MENUS
@pytest.mark.parametrize("name", ["run_to_failure", "certainty_equivalent", "myopic", "thompson"])
def test_a_heuristic_takes_the_nearest_action(name, memory):
    menu, b, c = menu_of(16, memory), np.geomspace(0.25, 40, 50), np.full(50, 2.25)
    own = HEURISTICS[name](BRIEF)(b, c) - BRIEF.effective_min_age
    odds = np.sqrt(own) if memory else own / (b / c) ** 0.25
    actions = np.abs(np.arange(1, 17) / 16 - (1 - 1 / (1 + odds))[:, None]).argmin(axis=1)
    policy = pickle.loads(pickle.dumps(HEURISTICS[name](BRIEF, menu=menu)))
    assert np.array_equal(policy(b, c), menu.ages(BRIEF, b, c)[np.arange(50), actions])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "memory"), [("best_fixed_ratio", False), ("best_fixed_age", True)]
)
def test_the_best_constant_action_beats_the_others(name, memory):
    menu = menu_of(5, memory)
    risks = [evaluate(BRIEF, always(action, menu), menu=menu).risk for action in range(5)]
    age = HEURISTICS[name](BRIEF, menu=menu)(*PRIOR)
    assert age == menu.ages(BRIEF, *PRIOR)[0, np.argmin(risks)]


@pytest.mark.parametrize("tool", [evaluate, policy_values, simulate])
def test_a_policy_that_leaves_the_menu_is_refused(tool):
    menu = menu_of(4)

    def strays(b, c, t):
        return always(1, menu)(b, c, t) * np.where(c > 2, 1.01, 1)

    with pytest.raises(ValueError, match="not on the menu of 4"):
        tool(BRIEF, strays, menu=menu)


def test_noise_is_refused_on_a_menu():
    with pytest.raises(ValueError, match="off the menu"):
        evaluate(BRIEF, always(1, menu_of(4)), noise=0.1, menu=menu_of(4))


def test_values_on_a_menu_are_those_of_the_policy():
    menu = menu_of(4, memory=True)
    policy = HEURISTICS["best_fixed_age"](BRIEF, menu=menu)
    values = pickle.loads(pickle.dumps(policy_values(BRIEF, policy, menu=menu)))
    assert values.menu == menu
    assert values.risk(*PRIOR) == pytest.approx(evaluate(BRIEF, policy).risk, rel=2e-4)


def test_step_regret_takes_a_menus_ages_in_float32_and_no_others():
    oracle = shared_oracle(BRIEF, menu := menu_of(4))
    ages = menu.ages(BRIEF, 0.7, 1.25)[0]
    risks = oracle.action_risk(0.7, 1.25, ages)
    shares = step_regret(BRIEF, np.float32(0.7), 1.25, ages.astype(np.float32), menu=menu)
    assert shares == pytest.approx((risks - risks.min()) / oracle.risk(*PRIOR), abs=1e-6)
    assert shares.min() == 0
    with pytest.raises(ValueError, match="not on the menu"):
        step_regret(BRIEF, 0.7, 1.25, 0.5, menu=menu)


def test_baselines_are_ranked_against_the_menus_optimum():
    menu = menu_of(4)
    bound, oracle, *others = baseline_scores(BRIEF, ["run_to_failure", "best_fixed_ratio"], menu)
    assert bound.risk < oracle.risk == optimum(BRIEF, menu)
    for each in others:
        assert each.risk == pytest.approx(oracle.risk * (1 + each.regret))
        assert each.regret > -each.error


def test_a_random_policy_is_sampled_against_the_menus_optimum():
    policies = [HEURISTICS["thompson"](BRIEF, menu=menu_of(4)) for _ in range(2)]
    rough = score("", BRIEF, policies[0], 200, menu_of(4))
    run = simulate(BRIEF, policies[1], 1000)
    assert rough.method == "simulate"
    assert rough.risk == pytest.approx(optimum(BRIEF) * (1 + run.regret), rel=5 * rough.error)


@pytest.mark.parametrize("actions", quick_every(2, [32, 512]))
def test_a_greedy_agent_gets_one_score_either_way(actions):
    batches = partial(gym.make_vec, NORMALIZED, problem=BRIEF, actions=actions)
    exact, rough = (score_agent("", network(actions), batches, n) for n in (None, 200))
    run = play(network(actions), batches(1000), 3000)
    assert exact.method == "evaluate"
    assert exact.error < 0.03 * exact.regret
    assert rough.regret == pytest.approx(exact.regret, abs=rough.error + exact.error)
    assert run.regret == pytest.approx(exact.regret, abs=3.5 * run.stderr + exact.error)
