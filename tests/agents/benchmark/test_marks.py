"""What an agent uses while it trains is in its record."""

import textwrap

import pytest

from age_env import Problem
from agents._tracks import CONTROL
from agents.benchmark._run.jobs import RunJob
from agents.benchmark._run.own import OwnAgent
from agents.benchmark._run.processes import JobProcess
from baselines._shared import shared_oracle

pytestmark = pytest.mark.usefixtures("unscored")

SOURCE = """
import copy, multiprocessing
import gymnasium as gym, numpy as np
from age_env import Problem
from baselines.heuristics import HEURISTICS
from baselines.oracle import solve
from baselines.scoring import RecordRegret, evaluate, policy_values

def step(env):
    env.reset(seed=0)
    env.step(env.action_space.sample())
    return env

def rule(b, c, t):
    return 0.5

def agent(observations):
    return 0 * observations[:, :1] - 1 / 3

def train(task):
{}
    return agent if task.track == "long" else rule
"""


def source(body):
    return SOURCE.format(textwrap.indent(body, "    "))


@pytest.mark.parametrize(
    ("body", "marks"),
    [
        ("solve(Problem(), 1e-2)", ["oracle"]),
        ("evaluate(task.problem, rule)", ["oracle"]),
        ("policy_values(task.problem, rule)", ["oracle"]),
        ("step(RecordRegret(task.make_env(2)))", ["oracle"]),
        ("HEURISTICS['myopic'](task.problem)(1, 1, 0)", None),
        ("step(gym.make_vec('AgeReplacementMemory-v0', 10))", ["uncounted_steps"]),
        ("step(gym.make('AgeReplacementFleet-v0', items=1))", ["uncounted_steps"]),
        ("step(gym.make('AgeReplacementAdapting-v0'))", ["uncounted_steps"]),
        ("step(gym.make('AgeReplacementHorizon-v0'))", ["uncounted_steps"]),
        (
            "step(gym.make_vec('AgeReplacement-v0', 1, 'async', {'context': 'fork'})).close()",
            ["uncounted_steps"],
        ),
        ("gym.make('AgeReplacement-v0').reset()", None),
        ("step(copy.deepcopy(task.make_env(10)))", None),
    ],
)
def test_the_oracle_and_uncounted_steps_mark_a_run(body, marks, own_run):
    (record,) = own_run(source(body))
    assert record.get("departures") == marks


def test_an_oracle_that_scoring_has_cached_marks_a_run_too(own_run):
    body = "from baselines._shared import shared_oracle\nshared_oracle(task.problem).age(1, 1)"
    shared_oracle(Problem())
    assert own_run(source(body))[0]["departures"] == ["oracle"]


def test_scoring_an_offer_is_not_the_agents_doing(own_run):
    body = (
        "class Remembers:\n"
        "    def predict(self, seen, **_): return agent(seen), ()\n"
        "step(task.make_env(10))\n"
        "task.offer(Remembers())\n"
        "assert task.regret(Remembers()) > task.regret(agent) / 2 > 0"
    )
    (record,) = own_run(source(body), seed=100)
    assert (len(record["curve"]), record.get("departures")) == (1, None)


@pytest.mark.parametrize(("track", "marks"), [("long", ["render"]), ("control", None)])
def test_a_picture_of_the_belief_marks_a_run_that_may_not_know_it(track, marks, own_run):
    body = "step(task.make_env(render_mode='rgb_array')).render()"
    (record,) = own_run(source(body), track, ("patient",))
    assert record.get("departures") == marks


@pytest.mark.slow
@pytest.mark.parametrize("method", ["spawn", "forkserver"])
def test_marks_come_from_a_process_however_it_is_started(method, tmp_path):
    body = (
        f"with multiprocessing.get_context({method!r}).Pool(1) as pool:\n"
        "    pool.apply(step, [gym.make('AgeReplacementFleet-v0')])\n"
        "    pool.apply(solve, [Problem(), 1e-2])"
    )
    recipe = OwnAgent(str(tmp_path / "mine.py"), source(body).encode(), 100)
    (record,) = JobProcess(RunJob(CONTROL, ("default",), "mine", 0, recipe)).outcome().records
    assert record["departures"] == ["oracle", "uncounted_steps"]


LAZY = "import functools\nfound = functools.cache(lambda: solve(task.problem, 1e-2))\n"


@pytest.mark.parametrize(
    "body",
    [
        "return lambda b, c, t: found()(b, c, t)",
        "step(task.make_env(10))\ntask.offer(lambda seen: found() and agent(seen))",
    ],
)
def test_an_agent_that_first_solves_while_it_is_scored_departs(body, own_run):
    assert own_run(source(LAZY + body))[0]["departures"] == ["oracle"]


def test_a_probe_is_no_departure_inside_measuring(own_run):
    probe = "trace(agent, gym.make_vec('AgeReplacement-v0', 2), episodes=2)"
    start = "from baselines.scoring import trace\nagent = lambda seen: 0 * seen[:, 0] + 1\n"
    (inside,) = own_run(source(f"{start}with task.measuring(): {probe}"))
    (outside,) = own_run(source(start + probe))
    assert (inside.get("departures"), inside["measuring"], inside["steps"]) == (None, True, 0)
    assert outside["departures"] == ["oracle", "uncounted_steps"]
    assert "measuring" not in outside


JAX_STEP = """import jax
env, params = task.make_jax_env()
key, task.steps_taken = jax.random.key(0), 1
env.step(key, env.reset(key, params)[1], jax.numpy.zeros(1), """


@pytest.mark.slow
@pytest.mark.parametrize(
    ("body", "steps", "marks"),
    [
        ("task.make_jax_env(legacy_step=True)\ntask.steps_taken += 64", 64, None),
        ("task.make_jax_env()", 0, ["undeclared_steps"]),
        ("task.make_jax_env(shape=3)\ntask.steps_taken = 9", 9, ["shape"]),
        (f"{JAX_STEP}params)", 1, None),
        (f"{JAX_STEP}params.replace(failure_cost=2.0))", 1, ["failure_cost"]),
        ("from age_env.jax import make\nmake('AgeReplacementMemory-v0')", 0, ["uncounted_steps"]),
    ],
)
def test_a_jax_agent_declares_its_steps(body, steps, marks, own_run):
    (record,) = own_run(source(body))
    assert (record["steps"], record.get("departures")) == (steps, marks)
    assert record.get("declared", False) == (steps > 0)


@pytest.mark.slow
def test_declared_jax_steps_are_held_to_the_budget(own_run):
    failed = own_run(source("task.make_jax_env()\ntask.steps_taken += 106"))
    assert "past its budget of 100" in failed.cause
