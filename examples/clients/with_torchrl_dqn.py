import gymnasium as gym
import torch
from tensordict.nn import TensorDictSequential
from torchrl.data import LazyTensorStorage, ReplayBuffer
from torchrl.envs import GymWrapper
from torchrl.modules import MLP, EGreedyModule, QValueActor
from torchrl.objectives import DQNLoss, SoftUpdate

from baselines.scoring import play

ENV_ID, SEED, ROUNDS = "age_env:AgeReplacementDiscrete-v0", 0, 100
torch.manual_seed(SEED)
batch = gym.make_vec(ENV_ID, 1024, autoreset_mode="Disabled")
envs = GymWrapper(batch, categorical_action_encoding=True)
envs.set_seed(SEED)
q = MLP(2, 32, num_cells=[32, 32], activation_class=torch.nn.SiLU)
greedy = QValueActor(q, spec=envs.action_spec_unbatched)
explore = TensorDictSequential(greedy, EGreedyModule(envs.action_spec, 0.5, 0.5))
loss = DQNLoss(greedy, action_space="categorical")
loss.make_value_estimator(gamma=1.0)
target, optimizer = SoftUpdate(loss, tau=0.05), torch.optim.Adam(loss.parameters())
replay = ReplayBuffer(storage=LazyTensorStorage(ROUNDS * 4096), batch_size=1024)
state = envs.reset()
for done in range(ROUNDS):
    optimizer.param_groups[0]["lr"] = 0.02 * (1 - done / ROUNDS)
    for _ in range(4):
        with torch.no_grad():
            step, state = envs.step_and_maybe_reset(explore(state))
        replay.extend(step.exclude("action_value"))
    for _ in range(12):
        optimizer.zero_grad()
        loss(replay.sample())["loss"].backward()
        optimizer.step()
        target.step()

score = play(lambda x: q(torch.tensor(x)).argmax(-1), gym.make_vec(ENV_ID, 500), 1000, seed=0)
print(f"regret {score.regret:.1%} ± {score.stderr:.1%}")
