"""The `long` track: `memory` with episodes of hundreds of steps."""

from dataclasses import replace

from age_env._shared import ids
from agents._learners import ShortPPO
from agents._tracks import memory
from agents._tracks.scenario import named

STEPS = 20_000_000

# With a small critic_weight, the actor's noisy gradient decides what the cell remembers.
GRU = ShortPPO(
    steps=STEPS,
    num_envs=512,
    learning_rate=6e-3,
    actor=(32,),
    critic=(32,),
    env_id=ids.MEMORY,
    noise=0.3,
    last_noise=0.22,
    averaged_share=0.4,
    rollout=64,
    minibatches=2,
    gae_lambda=0.75,
    critic_weight=300.0,
    critic_lambda=1.0,
    recurrent=32,
)
STACK = replace(
    memory.STACK,
    steps=STEPS,
    num_envs=512,
    learning_rate=3e-3,
    noise=0.3,
    rollout=128,
    minibatches=8,
)

TRACK = memory.MemoryTrack(
    name="long",
    tests="A long memory",
    env_id=ids.MEMORY,
    columns=named("patient"),
    steps=STEPS,
    agents={"ppo_gru": GRU, "ppo_stack": STACK},
    floor="memoryless",
    notes=memory.TRACK.notes,
    format_version=3,
)
