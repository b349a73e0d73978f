"""PPO against proportional fair: pip install stable-baselines3, then python benchmarks/ppo.py."""

import gymnasium
import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecNormalize

import noma_des

SCENARIO = {"duration_s": 0.5, "warmup_s": 0.1, "users": [{"count": 5}]}
STEPS, DROPS = 300_000, 100
INDICATORS = "log_utility", "throughput_bps", "gini_long"


def environment() -> gymnasium.Env:
    """PPO's first actions lie around 0, so give it a range with 0 in the middle."""
    env = gymnasium.make("noma_des.gym:NomaScheduler-v0", scenario=SCENARIO, ttis_per_step=5)
    return gymnasium.wrappers.RescaleAction(env, np.float32(-1), np.float32(1))


def main() -> None:
    torch.set_num_threads(1)
    copies = VecNormalize(make_vec_env(environment, 8, seed=0), norm_obs=False)
    network = PPO("MlpPolicy", copies, seed=0).learn(STEPS).policy
    agent = environment().unwrapped.as_policy(
        lambda observation: (network.predict(observation, deterministic=True)[0] + 1) / 2
    )
    results = noma_des.compare(SCENARIO, ["pf-noma", agent], drops=DROPS)
    for baseline in None, {"scheduler.policy": "pf-noma"}:
        print(noma_des.intervals(results, INDICATORS, baseline=baseline).to_string())


if __name__ == "__main__":
    main()
