import gymnasium as gym
import jax
from rejax import PPO

from age_env.jax import make
from baselines.scoring import play

ENV_ID = "AgeReplacementNormalized-v0"
env, params = make(ENV_ID, legacy_step=True)  # rejax unpacks five values from a step
sizes = {"num_envs": 256, "num_steps": 16, "num_epochs": 2, "num_minibatches": 4}
sizes |= {"total_timesteps": 2**20, "agent_kwargs": {"hidden_layer_sizes": (32, 32)}}
rates = {"gamma": 1.0, "learning_rate": 0.003, "gae_lambda": 0.5, "ent_coef": 0.0}
ppo = PPO.create(env=env, env_params=params, eval_freq=2**20, **sizes, **rates)
trained, _ = jax.jit(ppo.train)(jax.random.key(0))


@jax.jit
def mean_action(observations):  # rejax's own make_act adds the noise of training
    return ppo.actor.apply(trained.actor_ts.params, observations, method="_action_dist").mean()


score = play(mean_action, gym.make_vec(ENV_ID, 500), episodes=1000, seed=0)
print(f"regret {score.regret:.1%} ± {score.stderr:.1%}")
