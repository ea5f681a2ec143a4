"""Training and saving a built-in agent on a problem of a test's own."""

from agents._records.saved import pack
from agents._tracks import CONTROL, TRACKS, Scenario

AGENTS = [(name, algo) for name, track in TRACKS.items() for algo in track.agents]


def train(problem, learner, seed, offer=lambda steps, agent: None, **watchers):
    training = CONTROL.training(Scenario("", problem), learner, seed, offer=offer, **watchers)
    return learner.train(training)


def packed(model, algo, problem, learner, seed, track, dataset=None):
    return pack(model, algo, learner, seed, TRACKS[track], Scenario("", problem, dataset=dataset))
