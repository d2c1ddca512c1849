"""PPO in one file of JAX, on the env that the built-in `ppo` trains in: one network for all users.

Usage: python examples/jax_ppo.py [training slots] [evaluation slots]
On the suite: ofdma suite --agents examples.jax_ppo:JaxPpo --against published

The env runs on the host, so NumPy acts, and each update is one compiled call.
"""

import sys
from itertools import pairwise

import jax
import jax.numpy as jnp
import numpy as np
from jax.example_libraries import optimizers

from ofdma_agents import PerUserAgent, PerUserEnv
from ofdma_bench import compare

HIDDEN, BATCH, CLIP, LEARNING_RATE = 48, 1024, 0.2, 6e-3
# A reward by differences already counts the later slots, so it needs no sum and less exploration.
BY_DIFFERENCES = {"cells": 64, "steps": 8, "gamma": 0.0, "gae_lambda": 0.0, "spread": 0.02}
BY_OWN_COST = {"cells": 32, "steps": 32, "gamma": 0.99, "gae_lambda": 0.9, "spread": 0.06}


def new_layers(key, inputs, outputs):
    shapes = pairwise([inputs, HIDDEN, HIDDEN, outputs])
    return [
        (gain * jax.random.normal(own, (rows, columns)) / rows**0.5, jnp.zeros(columns))
        for own, (rows, columns), gain in zip(jax.random.split(key, 3), shapes, (0.6, 0.6, 0.01), strict=True)
    ]


def forward(layers, inputs, xp=jnp):
    for weights, biases in layers[:-1]:
        half = (inputs @ weights + biases) / 2
        inputs = half * (1 + xp.tanh(half))  # SiLU
    return inputs @ layers[-1][0] + layers[-1][1]


def loss(nets, batch, spread):
    (actor, critic), (seen, usual, actions, advantages, targets) = nets, batch
    means = forward(actor, seen[:, : len(actor[0][0])])
    ratio = jnp.exp(((actions - usual) ** 2 - (actions - means) ** 2).sum(1) / (2 * spread**2))
    advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)
    gains = jnp.minimum(ratio * advantages, ratio.clip(1 - CLIP, 1 + CLIP) * advantages)
    can_be_served = seen[:, 0]  # the others' actions did nothing
    return (0.5 * (forward(critic, seen)[:, 0] - targets) ** 2 - can_be_served * gains).mean()


@jax.jit
def improve(nets, moments, done, key, rollout, last, rate, gamma, gae_lambda, spread):
    """One pass over a rollout. `moments` are Adam's, and `done` counts its steps."""
    seen, usual, actions, rewards = rollout
    values = forward(nets[1], jnp.concatenate([seen, last[None]]))[..., 0]

    def look_back(later, error):
        return (error + gamma * gae_lambda * later,) * 2

    errors = rewards + gamma * values[1:] - values[:-1]
    _, advantages = jax.lax.scan(look_back, jnp.zeros_like(errors[0]), errors, reverse=True)
    order = jax.random.permutation(key, rewards.size).reshape(max(rewards.size // BATCH, 1), -1)
    data = seen, usual, actions, advantages, advantages + values[:-1]

    def descend(state, batch):
        nets, (first, second), done = state
        slopes = optimizers.clip_grads(jax.grad(loss)(nets, batch, spread), 0.5)
        first = jax.tree.map(lambda mean, slope: 0.9 * mean + 0.1 * slope, first, slopes)
        second = jax.tree.map(lambda mean, slope: 0.999 * mean + 0.001 * slope**2, second, slopes)
        size = rate * jnp.sqrt(1 - 0.999 ** (done + 1)) / (1 - 0.9 ** (done + 1))
        nets = jax.tree.map(lambda net, m, v: net - size * m / (jnp.sqrt(v) + 1e-8), nets, first, second)
        return (nets, (first, second), done + 1), None

    batches = [part.reshape(rewards.size, *part.shape[2:])[order] for part in data]
    return jax.lax.scan(descend, (nets, moments, done), batches)[0]


class JaxPpo(PerUserAgent):
    default_train_slots, state = 200_000, None

    def policy(self, inputs):
        return forward(self.actor, inputs, np) if self.state else np.zeros((len(inputs), self.outputs))

    def learn(self, slots, seed):
        differences = self.scenario.sites == 1 and PerUserEnv.fits_differences(self.scenario)
        cells, steps, gamma, gae_lambda, spread = (BY_DIFFERENCES if differences else BY_OWN_COST).values()
        envs, rng = self.training_env(cells, differences=differences), np.random.default_rng(seed)
        inputs, updates = envs.reset(seed=seed)[0], slots // (cells * steps)
        keys = jax.random.split(jax.random.key(seed), updates + 2)
        if not self.state:
            nets = (
                new_layers(keys[-1], self.actor_inputs, self.outputs),
                new_layers(keys[-2], len(inputs[0]), 1),
            )
            self.keep((nets, (jax.tree.map(jnp.zeros_like, nets),) * 2, jnp.zeros(())))
        for update in range(updates):
            rollout = []
            for _ in range(steps):
                usual = self.policy(inputs[:, : self.actor_inputs])
                actions = usual + spread * rng.standard_normal(usual.shape, np.float32)
                later, rewards, *_ = envs.step(actions, usual if differences else None)
                rollout.append((inputs, usual, actions, rewards))
                inputs = later
            rollout = [np.stack(part) for part in zip(*rollout, strict=True)]
            rate = LEARNING_RATE * (1 - update / updates)
            self.keep(improve(*self.state, keys[update], rollout, inputs, rate, gamma, gae_lambda, spread))

    def keep(self, state):
        self.state, self.actor = state, jax.tree.map(np.asarray, state[0][0])


if __name__ == "__main__":
    train_slots, slots = map(int, sys.argv[1:] or (200_000, 300_000))
    agents = {"my PPO": JaxPpo, "mlwdf": "mlwdf"}
    table = compare(agents, "eight-users-penalty", train_slots=train_slots, slots=slots, seeds=3, workers=1)
    print(table[["agent", "backlog", "gap", "gap_ci", "drop_rate", "power_ratio"]])
