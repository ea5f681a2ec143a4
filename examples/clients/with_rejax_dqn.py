import gymnasium as gym
import jax
import optax
from rejax import DQN

from age_env.jax import make
from baselines.scoring import play

ENV_ID, SEED, STEPS = "AgeReplacementDiscrete-v0", 0, 2**20
env, params = make(ENV_ID, legacy_step=True)  # rejax unpacks five values from a step
sizes = {"num_envs": 4096, "num_epochs": 8, "batch_size": 1024, "buffer_size": 2**17}
sizes |= {"total_timesteps": STEPS, "eval_freq": STEPS}
falling = optax.linear_schedule(0.01, 0.0, STEPS // 4096 * 8)
rates = {"gamma": 1.0, "learning_rate": falling, "polyak": 0.5, "eps_end": 0.3}
dqn = DQN.create(env=env, env_params=params, **sizes, **rates)
dqn = dqn.replace(eval_callback=lambda *_: ())  # `play` scores it, so this need not be compiled
trained, _ = jax.jit(dqn.train)(jax.random.key(SEED))


@jax.jit
def greedy(observations):  # rejax's own make_act still explores a little
    return dqn.agent.apply(trained.q_ts.params, observations).argmax(-1)


score = play(greedy, gym.make_vec(ENV_ID, 500), episodes=1000, seed=0)
print(f"regret {score.regret:.1%} ± {score.stderr:.1%}")
