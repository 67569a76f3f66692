"""`Regulator` beside do-mpc and Stable-Baselines3 PPO, on the same CVODES plants and readings.

Run with `python -m tests.benchmarks.peers`, with the `benchmark` extra. It uses one core, and
exits with 1 if the target is missed. Times are CPU time, which other load disturbs least.
"""

import sys
import time
import warnings

import numpy as np
from scipy import stats

from controller import Regulator
from controller.policy_file import SHIPPED_POLICY, PolicyFile
from sim_plant.scenarios import SCENARIOS, naae
from tests.benchmarks.peer_do_mpc import DoMpc
from tests.benchmarks.peer_ppo import STEPS, Ppo
from trainer.environment import ReactorEnv
from trainer.evaluation.scoring import FIRST_SEED

ROWS = ("case4", "hold", "steps")
SEEDS = range(FIRST_SEED, FIRST_SEED + 20)
LEAST_SPEED_UP = 20


class Ours:
    def __init__(self):
        self._policy = PolicyFile(SHIPPED_POLICY)

    def begin(self, observation, noise):
        self._regulator = Regulator(self._policy, noise)

    def decide(self, observation):
        biomass, *reference = observation.tolist()
        began_s = time.thread_time()
        light = self._regulator.step(biomass, reference)
        seconds = time.thread_time() - began_s
        return light / self._policy.info.parameters.light_max, seconds


def play(player, scenario, seed):
    """An episode's NAAE, and the mean time of its decisions."""
    env = ReactorEnv(scenario)
    observation, _ = env.reset(seed=seed)
    player.begin(observation, SCENARIOS[scenario].sensors[0].noise)
    steps, ended = [], False
    while not ended:
        levels, seconds = player.decide(observation)
        observation, _, _, ended, info = env.step(levels)
        steps.append((info["biomass_g_l"], observation[1], seconds))
    biomass_g_l, reference_g_l, seconds = map(np.array, zip(*steps, strict=True))
    return float(naae(biomass_g_l, reference_g_l)), seconds.mean()


def main():
    warnings.filterwarnings("ignore", r"\s*casadi: a numpy function")  # do-mpc's own calls
    ours, do_mpc, times_s = Ours(), DoMpc(), []
    for scenario in ROWS:
        ppo = Ppo(scenario)
        print(f"{scenario}: PPO trained for {STEPS:,} steps in {ppo.training_s:.0f} s")
        players = {"Regulator.step": ours, "do-mpc": do_mpc, "PPO": ppo}
        # In turns, so that a change in the machine's load meets them all. Seed 0 only warms up.
        rounds = [[play(each, scenario, seed) for each in players.values()] for seed in (0, *SEEDS)]
        errors, seconds = np.transpose(rounds[1:])
        for name, own, own_s in zip(players, errors, seconds, strict=True):
            ci95 = stats.t.ppf(0.975, len(own) - 1) * stats.sem(own)
            print(f"  {name:15} NAAE {own.mean():.4f} ± {ci95:.4f} {own_s.mean() * 1e6:7.0f} µs")
        times_s.append(seconds[:2].mean(axis=1))
        print(f"  speed-up over do-mpc: {times_s[-1][1] / times_s[-1][0]:.1f}", flush=True)
    print(f"do-mpc solves that failed: {do_mpc.failures}")
    ours_s, theirs_s = np.mean(times_s, axis=0)
    print(f"speed-up over all rows: {theirs_s / ours_s:.1f} (at least {LEAST_SPEED_UP})")
    return int(theirs_s / ours_s < LEAST_SPEED_UP)


if __name__ == "__main__":
    sys.exit(main())
