import gymnasium as gym
import numpy as np
import tianshou as ts
import torch
from tianshou.algorithm.modelfree.dqn import DiscreteQLearningPolicy
from tianshou.utils.net.common import Net

from baselines.scoring import play

ENV_ID, SEED, STEPS = "age_env:AgeReplacementDiscrete-v0", 0, 40_000
env = gym.make(ENV_ID)
envs = ts.env.DummyVectorEnv([lambda: gym.make(ENV_ID)] * 64)
envs.seed(SEED)
np.random.seed(SEED)  # noqa: NPY002
torch.manual_seed(SEED)
q = Net(state_shape=2, action_shape=32, hidden_sizes=[32, 32], activation=torch.nn.SiLU)
policy = DiscreteQLearningPolicy(model=q, action_space=env.action_space, eps_training=0.5)
adam = ts.algorithm.optim.AdamOptimizerFactory(lr=0.01)
dqn = ts.algorithm.DQN(policy=policy, optim=adam, gamma=1.0, target_update_freq=20)
replay = ts.data.VectorReplayBuffer(STEPS, 64)
collector = ts.data.Collector(dqn, envs, replay, exploration_noise=True)
sizes = {"max_epochs": 1, "epoch_num_steps": STEPS, "batch_size": 512}
sizes |= {"update_step_num_gradient_steps_per_sample": 0.015}
dqn.run_training(ts.trainer.OffPolicyTrainerParams(training_collector=collector, **sizes))

score = play(lambda x: q(x)[0].argmax(-1), gym.make_vec(ENV_ID, 500), episodes=1000, seed=0)
print(f"regret {score.regret:.1%} ± {score.stderr:.1%}")
