import json
import sys
import zipfile
from types import ModuleType

import gymnasium as gym
import numpy as np
import pytest
import sb3_contrib as contrib
import stable_baselines3 as sb3
import torch
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.vec_env import VecNormalize

from age_env import Problem
from agents._cli.main import main
from agents.sb3 import VecEnvAdapter
from baselines.oracle import solve
from baselines.scoring import as_policy, evaluate, play

BRIEF = Problem(discount_rate=1.0)
NORMALIZED = "AgeReplacementNormalized-v0"
ACTION = -0.2
pytestmark = pytest.mark.filterwarnings("always::UserWarning")


def new_model(kind=sb3.PPO, env=None, **options):
    lstm = {"lstm_hidden_size": 4} if kind is contrib.RecurrentPPO else {}
    options = ({} if kind is contrib.ARS else {"gamma": 1.0}) | options
    options |= {"seed": 0, "device": "cpu", "policy_kwargs": {"net_arch": [4], **lstm}}
    env = gym.make(NORMALIZED, problem=BRIEF) if env is None else env
    return kind("MlpLstmPolicy" if lstm else "MlpPolicy", env, **options)


def constant(model):
    """Make a model that always answers about ACTION, and return its exact regret."""
    with torch.no_grad():
        for name, weights in model.policy.named_parameters():
            weights.fill_(ACTION if name.endswith("bias") else 0.0)
    action = model.predict(np.zeros(2), deterministic=True)[0].item()
    env = gym.make(NORMALIZED, problem=BRIEF)
    return evaluate(BRIEF, as_policy(lambda x: np.full((len(x), 1), action), env)).regret


@pytest.fixture
def score(capsys, tmp_path, monkeypatch):
    """Runs the command. Returns its JSON, or None if it refused, and what it said besides."""
    monkeypatch.chdir(tmp_path)

    def run(*flags, file="model.zip", env_id=NORMALIZED):
        status = main(["score", file, "--env-id", env_id, "--discount-rate", "1", "--json", *flags])
        out, err = capsys.readouterr()
        assert status == (0 if out else 2)
        return json.loads(out) if out else None, err

    return run


@pytest.mark.parametrize(
    ("kind", "name"),
    [
        (sb3.PPO, "ppo"),
        (sb3.A2C, "a2c"),
        (sb3.SAC, "sac"),
        (sb3.TD3, "td3"),
        (sb3.DDPG, "td3"),
        (contrib.TQC, "tqc"),
        (contrib.TRPO, "trpo"),
        (contrib.CrossQ, "crossq"),
        (contrib.ARS, "ars"),
        (contrib.RecurrentPPO, "recurrent_ppo"),
    ],
)
def test_every_algorithm_is_told_from_its_file_and_scored(kind, name, score):
    model = new_model(kind)
    regret = constant(model)
    model.save("model")
    found, said = score(file="model")
    assert (found["algo"], said) == (name, "")
    assert found["method"] == ("play" if name == "recurrent_ppo" else "evaluate")
    assert found["regret"] == pytest.approx(regret, abs=4 * found["error"] + 1e-6)


@pytest.mark.parametrize(
    ("kind", "name"),
    [(sb3.DQN, "dqn"), (contrib.QRDQN, "qrdqn"), (contrib.MaskablePPO, "maskable_ppo")],
)
def test_a_discrete_model_is_scored_against_the_optimum_of_its_menu(kind, name, score):
    env = gym.make(NORMALIZED, problem=BRIEF, actions=4)
    model = new_model(kind, env)
    with torch.no_grad():
        for key, weights in model.policy.named_parameters():
            # Each quantile of a QR-DQN has a row of four values.
            weights[:] = torch.arange(len(weights)) % 4 == 1 if key.endswith("bias") else 0
    model.save("model")
    found, said = score("--actions", "4")
    assert (found["algo"], found["actions"], found["method"], said) == (name, 4, "evaluate", "")
    # The second of four actions is the continuous action 0.
    middle = as_policy(lambda x: 0 * x[:, :1], gym.make(NORMALIZED, problem=BRIEF))
    best = solve(BRIEF, menu=env.menu).risk(BRIEF.prior_b, BRIEF.prior_c)
    assert found["regret"] == pytest.approx(evaluate(BRIEF, middle).risk / best - 1, abs=1e-4)
    assert "size of a menu" in score()[1]
    assert "Discrete(32)" in score(env_id="AgeReplacementDiscrete-v0")[1]


def test_statistics_are_applied_and_missed(score):
    def normalized(size):
        batch = gym.make_vec(NORMALIZED, size, problem=BRIEF, autoreset_mode="SameStep")
        return VecNormalize(VecEnvAdapter(batch))

    model = new_model(env=(training := normalized(8)), n_steps=8, n_epochs=1).learn(64)
    model.policy.action_net.weight.data *= 20
    model.save("model")
    training.save("statistics.pkl")
    scoring = normalized(2000)
    scoring.obs_rms = training.obs_rms
    run = play(model, scoring, 2000)
    found, said = score("--vec-normalize", "statistics.pkl")
    assert abs(found["regret"] - run.regret) < 4 * run.stderr
    assert said == ""
    found, said = score()
    assert abs(found["regret"] - run.regret) > 4 * run.stderr
    assert "--vec-normalize" in said
    assert "VecNormalize.save" in score("--vec-normalize", "model.zip")[1]


@pytest.mark.parametrize("regroup", [False, True])
def test_another_optimizer_is_no_damage(regroup, score):
    model = new_model()
    regret, (first, *rest) = constant(model), model.policy.parameters()
    groups = [{"params": [first]}, {"params": rest}] if regroup else rest
    model.policy.optimizer = torch.optim.Adam(groups)
    model.save("model")
    assert score()[0]["regret"] == pytest.approx(regret)


def test_what_only_training_needs_from_the_users_own_module_is_left_out(score, monkeypatch):
    module = ModuleType("my_schedules")
    exec("def falling(left): return 1e-3 * left", vars(module))
    module.Buffer = type("Buffer", (RolloutBuffer,), {"__module__": module.__name__})
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, module.__name__, module)
        own = {"learning_rate": module.falling, "clip_range": module.falling}
        new_model(rollout_buffer_class=module.Buffer, gamma=0.9, **own).save("model")
    found, said = score()
    assert found["algo"] == "ppo"
    assert "gamma=0.9" in said


@pytest.mark.parametrize(
    ("env_id", "flags", "options"),
    [
        ("AgeReplacementFamily-v0", [], {"problem": BRIEF}),
        ("AgeReplacementPlant-v0", ["--machines", "2"], {"problem": BRIEF, "machines": 2}),
        ("age_env:AgeReplacementPayEvery4-v0", ["--scenario", "default"], {}),
    ],
)
def test_other_ids_take_the_problem_and_the_dials(env_id, flags, options, score):
    model = new_model(env=gym.make(env_id, **options))
    model.policy.action_net.weight.data[:] = 0
    model.save("model")
    found, _ = score(*flags, env_id=env_id)
    exact = evaluate(BRIEF, as_policy(lambda x: 0 * x[:, :1], gym.make(NORMALIZED, problem=BRIEF)))
    assert found["regret"] == pytest.approx(exact.regret, abs=4 * found["error"] + 1e-6)


@pytest.mark.parametrize(
    ("flags", "env_id", "words"),
    [
        ([], "AgeReplacementMemory-v0", "was not trained in"),
        ([], "AgeReplacement-v0", "was not trained in"),
        ([], "AgeReplacementDiscrete-v0", "size of a menu"),
        ([], "AgeReplacementFleet-v0", "not an id that has a regret"),
        ([], "CartPole-v1", "not an id that has a regret"),
        ([], "Nothing", "not an id that has a regret"),
        (["--machines", "4"], NORMALIZED, "machines"),
        (["--algo", "SAC"], NORMALIZED, "saved by ppo"),
        (["--algo", "dreamer"], NORMALIZED, "unknown algorithm"),
        (["--vec-normalize", "missing.pkl"], NORMALIZED, "missing.pkl"),
    ],
)
def test_a_wrong_flag_is_refused(flags, env_id, words, score):
    new_model().save("model")
    found, said = score(*flags, env_id=env_id)
    assert found is None
    assert words in said


def rewritten(member, change):
    with zipfile.ZipFile("model.zip") as old, zipfile.ZipFile("changed.zip", "w") as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if name == member else old.read(name))
    return "changed.zip"


def test_a_damaged_file_is_refused_and_an_unknown_algorithm_is_asked_for(score, tmp_path):
    new_model().save("model")
    whole = (tmp_path / "model.zip").read_bytes()
    for content in (b"", b"hello", whole[: len(whole) // 2]):
        (tmp_path / "cut.zip").write_bytes(content)
        assert "cut.zip is damaged" in score(file="cut.zip")[1]
    for member in ("data", "policy.pth"):
        assert "changed.zip is damaged" in score(file=rewritten(member, lambda it: it[:100]))[1]
    assert "missing.zip" in score(file="missing.zip")[1]
    assert "is a folder" in score(file=".")[1]

    unknown = rewritten("data", lambda x: x.replace(b'"n_epochs"', b'"x"').replace(b'"vf_c', b'"'))
    assert "Pass --algo" in score(file=unknown)[1]
    assert score("--algo", "ppo", file=unknown)[0] == score()[0]
