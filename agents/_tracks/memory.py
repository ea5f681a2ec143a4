"""The `memory` track: the agent sees only the last part, and has to work out the belief."""

from functools import partial

from age_env._shared import ids
from agents._learners import Library, ShortPPO
from agents._tracks.memoryless import fit_memoryless
from agents._tracks.scenario import Scenario, named
from agents._tracks.track import VeiledTrack
from baselines._shared import Score, score_agent

STEPS = 4_000_000


class MemoryTrack(VeiledTrack):
    def own_floors(self, scenario: Scenario) -> list[Score]:
        (problem,) = scenario.problems
        rule = fit_memoryless(problem, self.menu(scenario))
        return [score_agent(self.floor, rule, partial(self.make_env, scenario))]


GRU = ShortPPO(
    steps=STEPS,
    num_envs=256,
    learning_rate=2e-2,
    actor=(32,),
    critic=(32,),
    env_id=ids.MEMORY,
    noise=0.25,
    last_noise=0.13,
    minibatches=2,
    gae_lambda=0.8,
    recurrent=32,
)
STACK = ShortPPO(
    steps=STEPS,
    num_envs=256,
    learning_rate=1e-2,
    actor=(32, 32),
    critic=(32, 32),
    env_id=ids.MEMORY,
    noise=0.4,
    last_noise=0.22,
    rollout=32,
    # Eight observations tell the critic too little to bootstrap from.
    gae_lambda=0.98,
    stacked=8,
)
RECURRENT_PPO = Library(
    algorithm="RecurrentPPO",
    steps=STEPS,
    num_envs=256,
    learning_rate=2e-3,
    actor=(32,),
    critic=(32,),
    activation="Tanh",
    env_id=ids.MEMORY,
    noise=0.05,
    expected_stop=False,
    averaged_share=None,
    options={
        "n_steps": 16,
        "batch_size": 1024,
        "n_epochs": 1,
        "gae_lambda": 0.9,
        "policy_kwargs": {"lstm_hidden_size": 16},
    },
)

TRACK = MemoryTrack(
    name="memory",
    tests="Learning Bayes' rule",
    env_id=ids.MEMORY,
    columns=named("default", "vague", "explore"),
    steps=STEPS,
    agents={"ppo_gru": GRU, "ppo_stack": STACK, "recurrent_ppo": RECURRENT_PPO},
    floor="memoryless",
    variants={"recurrent_ppo": ("default",)},
    notes=(
        "`memoryless` sees what the agents see. The other heuristics are told the belief, which "
        "the agents have to work out.",
    ),
)
