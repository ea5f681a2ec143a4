from statistics import median

import pytest

from age_env import Problem
from agents._tracks import TRACKS, Scenario
from agents.benchmark import Task, read_results
from baselines.heuristics import HEURISTICS
from baselines.oracle import solve
from baselines.scoring import evaluate

META = TRACKS["meta"]


def test_it_is_the_familys_exam_on_a_menu_and_offers_no_id_that_shows_the_belief():
    family = TRACKS["family"]
    assert (META.columns, META.steps, META.floor) == (family.columns, family.steps, family.floor)
    task = Task(None, seed=0, steps=1000, track="meta")
    env = task.make_env()
    assert (env.observation_space.shape, env.action_space.n) == ((7,), 32)
    with pytest.raises(ValueError, match="hides the belief"):
        task.make_env(env_id="AgeReplacementFamily-v0")


@pytest.mark.slow
def test_its_fixed_age_is_the_best_constant_action_on_the_menu():
    problem = Problem(discount_rate=2)
    scenario = Scenario("test", None, (problem,))
    floors, menu = {each.name: each for each in META.floors(scenario)}, META.menu(scenario)
    best = solve(problem, menu=menu).risk(problem.prior_b, problem.prior_c)
    ages = menu.ages(problem, problem.prior_b, problem.prior_c)[0, 8:]
    least = min(evaluate(problem, lambda b, c, t, age=age: age).risk for age in ages)
    assert floors["best_fixed_age"].regret == pytest.approx(least / best - 1, abs=1e-4)


def published(agent):
    runs = read_results("published", "meta").runs
    return [run for run in runs if (run["agent"], run["scenario"]) == (agent, "test")]


def published_floor(name):
    scores = read_results("published", "meta").baselines["test"]["scores"]
    return next(score for score in scores if score["name"] == name)


def test_the_labelled_network_meets_its_target_and_carries_its_departure():
    runs = published("in_context")
    assert [run["departures"] for run in runs] == [["oracle"]] * 5
    assert median(run["regret"] for run in runs) < 0.015


def test_ppo_gru_adapts_without_the_oracle():
    runs = published("ppo_gru")
    assert [run.get("departures") for run in runs] == [None] * 5
    assert median(run["regret"] for run in runs) < published_floor("best_fixed_age")["regret"]


@pytest.mark.slow
def test_a_published_floor_is_against_the_menus_optimum():
    scenario = META.scenario("test")
    problem, menu = scenario.problems[0], META.menu(scenario)
    found = evaluate(problem, HEURISTICS["best_fixed_age"](problem, menu=menu), menu=menu)
    assert published_floor("best_fixed_age")["regrets"][0] == pytest.approx(found.regret, abs=1e-3)
