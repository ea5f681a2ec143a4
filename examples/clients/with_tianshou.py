import gymnasium as gym
import numpy as np
import tianshou as ts
import torch
from tianshou.utils.net import common, continuous

from baselines.scoring import play

env = gym.make("age_env:AgeReplacementNormalized-v0")
envs = ts.env.DummyVectorEnv([lambda: gym.make(env.spec)] * 64)
envs.seed(0)
np.random.seed(0)  # noqa: NPY002
torch.manual_seed(0)
bodies = [common.Net(state_shape=2, hidden_sizes=[32]) for _ in range(2)]
actor = continuous.ContinuousActorProbabilistic(preprocess_net=bodies[0], action_shape=1)
torch.nn.init.constant_(actor.sigma_param, -1.5)
policy = ts.algorithm.modelfree.reinforce.ProbabilisticActorPolicy(
    actor=actor,
    dist_fn=lambda out: torch.distributions.Independent(torch.distributions.Normal(*out), 1),
    action_space=env.action_space,
)
critic = continuous.ContinuousCritic(preprocess_net=bodies[1])
adam = ts.algorithm.optim.AdamOptimizerFactory(lr=3e-3)
ppo = ts.algorithm.PPO(policy=policy, critic=critic, optim=adam, gamma=1.0)
collector = ts.data.Collector(ppo, envs, ts.data.VectorReplayBuffer(2048, 64))
ppo.run_training(ts.trainer.OnPolicyTrainerParams(training_collector=collector, max_epochs=1))

score = play(lambda x: actor(x)[0][0].detach().numpy(), env, episodes=200, seed=0)
print(f"regret {score.regret:.1%} ± {score.stderr:.1%}")
