"""Training and saving a built-in agent on a problem of a test's own."""

import gymnasium as gym

from agents._learners import codec_of
from agents._learners.network import network_for
from agents._records.saved import pack
from agents._tracks import CONTROL, TRACKS, Scenario

AGENTS = [(name, algo) for name, track in TRACKS.items() for algo in track.agents]


def train(problem, learner, seed, offer=lambda steps, agent: None, **watchers):
    training = CONTROL.training(Scenario("", problem), learner, seed, offer=offer, **watchers)
    return learner.train(training)


def network_in(env_id, problem, stacked=1, recurrent=0):
    codec = codec_of(gym.make(env_id, problem=problem))
    return network_for(codec, problem, (8,), (8,), stacked, recurrent)


def packed(model, algo, problem, learner, seed, track, dataset=None):
    return pack(model, algo, learner, seed, TRACKS[track], Scenario("", problem, dataset=dataset))
