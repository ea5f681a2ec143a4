"""A recurrent PPO in JAX. Each update, with its rollout, is one compiled function.

age-rl benchmark --track memory --agent examples/jax_ppo.py --out runs/jax
"""

import flax.linen as nn
import jax
import jax.numpy as jnp
import optax

ENVS, ROLLOUT, WIDTH = 256, 16, 32
EPOCHS, MINIBATCHES, CLIP = 2, 2, 0.2


class Network(nn.Module):
    """One step of the memory, with the log of the next age and the log of the risk from there."""

    @nn.compact
    def __call__(self, memory, observation):
        # The third number marks an episode's start, when there is nothing to remember.
        memory, _ = nn.GRUCell(WIDTH)(memory * (1 - observation[:, 2:]), observation)
        seen = jnp.concatenate([observation, memory], axis=1)
        log_age, log_risk = (
            nn.Dense(1, kernel_init=nn.initializers.normal(0.01))(nn.silu(nn.Dense(WIDTH)(seen)))
            for _ in range(2)
        )
        return memory, (log_age[:, 0], log_risk[:, 0])


network, blend = jax.jit(Network().apply), jax.jit(optax.incremental_update)


def action_for(log_age):
    """The action that sets the age min_age + exp(log_age) typical lives."""
    return jnp.tanh(log_age / 4)[:, None]


class Agent:
    def __init__(self, weights):
        self.weights = weights

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        memory = jnp.zeros((len(observation), WIDTH)) if state is None else state
        memory, (log_age, _) = network(self.weights, memory, observation)
        return action_for(log_age), memory


def train(
    task, learning_rate=0.02, first_noise=0.25, last_noise=0.13, gae_lambda=0.8, averaged_share=0.3
):
    env, params = task.make_jax_env()
    reset_all, step_all = jax.vmap(env.reset, (0, None)), jax.vmap(env.step, (0, 0, 0, None))
    updates = max(task.steps // (ENVS * ROLLOUT), 1)
    schedule = optax.linear_schedule(learning_rate, 0, updates * EPOCHS * MINIBATCHES)
    optimizer = optax.chain(optax.clip_by_global_norm(1.0), optax.adam(schedule, b2=0.99))
    # The order of magnitude of a return, so that the critic can start at 1.
    cost = params.planned_cost * (params.failure_cost / params.planned_cost) ** (1 / params.shape)
    unit = cost / (params.discount_rate * params.typical_life)

    @jax.jit
    def start(key):
        observation, state = reset_all(jax.random.split(jax.random.fold_in(key, 0), ENVS), params)
        memory = jnp.zeros((ENVS, WIDTH))
        weights = Network().init(jax.random.fold_in(key, 1), memory, observation)
        return (weights, optimizer.init(weights)), (memory, observation, state)

    def collect(weights, actors, noise, key):
        def act(actors, random):
            (memory, observation, state), (keys, shift) = actors, random
            memory, (mean, log_risk) = network(weights, memory, observation)
            taken, risk = mean + noise * shift, jnp.exp(log_risk)
            following, state, reward, ended, _, info = step_all(
                keys, state, action_for(taken), params
            )
            # info["discount"] is the chance that the episode goes on: see docs/training.md.
            _, (_, later) = network(weights, memory, info["final_observation"])
            surprise = reward / unit - info["discount"] * jnp.exp(later) + risk
            return (memory, following, state), (observation, mean, taken, risk, surprise, ended)

        def look_back(advantage, step):
            surprise, ended = step
            advantage = surprise + gae_lambda * ~ended * advantage
            return advantage, advantage

        step_key, noise_key = jax.random.split(key)
        shape = ROLLOUT, ENVS
        random = jax.random.split(step_key, shape), jax.random.normal(noise_key, shape)
        actors, (*steps, surprise, ended) = jax.lax.scan(act, actors, random)
        _, advantage = jax.lax.scan(look_back, jnp.zeros(ENVS), (surprise, ended), reverse=True)
        return actors, (*steps, advantage, advantage / advantage.std())

    def loss(weights, memory, steps, noise):
        observation, old_mean, taken, risk, advantage, gain = steps
        _, (mean, log_risk) = jax.lax.scan(lambda *x: network(weights, *x), memory, observation)
        ratio = jnp.exp(((taken - old_mean) ** 2 - (taken - mean) ** 2) / (2 * noise**2))
        actor = -jnp.minimum(ratio * gain, jnp.clip(ratio, 1 - CLIP, 1 + CLIP) * gain)
        # This is least at the mean risk, as a square is, but counts relative errors.
        critic = (jnp.exp(log_risk) - (risk - advantage) * log_risk) / risk
        return (actor + critic).mean()

    @jax.jit
    def update(learner, actors, key, number):
        noise = first_noise * (last_noise / first_noise) ** (number / updates)
        rollout_key, order_key = jax.random.split(jax.random.fold_in(key, number))
        memory = actors[0]
        actors, steps = collect(learner[0], actors, noise, rollout_key)

        def descend(learner, rows):
            weights, moments = learner
            slope = jax.grad(loss)(weights, memory[rows], [x[:, rows] for x in steps], noise)
            change, moments = optimizer.update(slope, moments)
            return (optax.apply_updates(weights, change), moments), None

        order = jnp.tile(jnp.arange(ENVS), (EPOCHS, 1))
        order = jax.random.permutation(order_key, order, axis=1, independent=True)
        learner, _ = jax.lax.scan(descend, learner, order.reshape(EPOCHS * MINIBATCHES, -1))
        return learner, actors

    start_key, key = jax.random.split(jax.random.key(task.seed))
    learner, actors = start(start_key)
    agent = Agent(learner[0])
    for number in range(updates):
        learner, actors = update(learner, actors, key, number)
        task.steps_taken += ENVS * ROLLOUT  # steps under jit cannot be counted, so declare them
        # The last weights alone follow the last few failures, so average the late ones.
        share = 1 / max(number - (1 - averaged_share) * updates, 1)
        agent = Agent(blend(learner[0], agent.weights, share))
        task.offer(agent)
    return agent
