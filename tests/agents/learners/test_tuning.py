"""A built-in agent's settings, changed by name."""

import pytest
import torch

from age_env import Problem
from agents._tracks import learner_named
from tests.agents.learners.support import AGENTS, train


@pytest.mark.parametrize(("track", "algo"), AGENTS)
def test_every_default_passes_its_check_and_a_change_leaves_the_original_alone(track, algo):
    settings = learner_named(algo, track=track)
    before = settings.tunable()
    assert settings.tuned(before) == settings
    for name in (name for name, value in before.items() if isinstance(value, float)):
        assert settings.tuned({name: 0.123}).tunable() == before | {name: 0.123}
    assert settings.tunable() == before


@pytest.mark.slow
@pytest.mark.parametrize(("track", "algo"), [("memory", "ppo_stack"), ("long", "ppo_gru")])
def test_every_setting_that_the_short_ppo_offers_changes_what_it_learns(track, algo):
    def weights(**changes):
        model = train(Problem(), small.tuned(changes), 100)
        return torch.nn.utils.parameters_to_vector(model.parameters()).tolist()

    small = learner_named(algo, 240, track).tuned({"num_envs": 8, "rollout": 3})
    plain = weights()
    for name, value in small.tunable().items():
        other = (value / 2 or 0.5) if isinstance(value, float) else 1 if value == 4 else 4
        assert weights(**{name: other}) != plain, name


@pytest.mark.parametrize(
    ("algo", "changes", "words"),
    [
        ("ppo", {"lr": 0.1}, "no setting 'lr'. Choose from num_envs, learning_rate"),
        ("ppo", {"learning_rate": "fast"}, "learning_rate must be a number"),
        ("ppo", {"gae_lambda": 1.5}, "between 0 and 1"),
        ("ppo", {"actor": (32, 5000)}, "past the limit of 1,024"),
        ("ppo", {"n_epochs": 2.5}, "whole number"),
        ("ppo", {"expected_stop": 1}, "one of True, False"),
        ("ppo", {"steps": 0}, "steps must be"),
        ("sac", {"last_noise": 0.1}, "no setting"),
        ("ppo_raw", {"expected_stop": True}, "no setting"),
    ],
)
def test_a_wrong_name_or_value_is_refused(algo, changes, words):
    with pytest.raises(ValueError, match=words):
        learner_named(algo).tuned(changes)
