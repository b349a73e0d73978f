"""The Gymnasium environment. It needs the extra `rl`."""

import gymnasium

from noma_des.gym.environment import NomaSchedulerEnv

__all__ = ["NomaSchedulerEnv"]

gymnasium.register("NomaScheduler-v0", entry_point="noma_des.gym:NomaSchedulerEnv")
