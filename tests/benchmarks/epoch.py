"""One epoch of the paper's learner, against the direct way and against ten times the episodes.

Run with `python -m tests.benchmarks.epoch`, on Linux. It uses one core, and exits with 1 if a
target is missed. Ratios are of CPU time, which other load disturbs less than wall time.
"""

import multiprocessing
import os
import re
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import casadi as ca
import numpy as np
import torch

from controller.laws.paper import first_history, next_history, observe
from sim_plant import model
from sim_plant.parameters import Coefficients, Parameters
from trainer.paper.experiments import named_experiment
from trainer.paper.reinforce import Learner, Method
from trainer.paper.tasks import STEP_H, STEPS, Task

EPISODES = 500
ROUNDS = 3
LEAST_SPEED_UP = 250
MOST_GROWTH = 11
TASK = Task(case=2)
RETURN = named_experiment("1_sr_1_tr_beta_27").return_function


def new_learner(episodes):
    torch.set_num_threads(1)
    learner = Learner(
        TASK, RETURN, Method(episodes=episodes), Parameters(), np.random.default_rng(0)
    )
    learner.epoch()
    return learner


def direct_epoch_of(learner):
    """One episode at a time, with one torch call and one CVODES call a step.

    CVODES runs at CasADi's default tolerances, looser and so faster than those of scoring.
    """
    x, u = ca.SX.sym("x", 5), ca.SX.sym("u", 2)
    rate = model.derivative(x, u, Coefficients.of(ca.DM(Parameters().vector())))
    cvodes = ca.integrator("plant", "cvodes", {"x": x, "p": u, "ode": rate}, 0, STEP_H)

    def episode():
        history = first_history(np.array(TASK.scenario.start))
        state, biomass, log_probability = TASK.scenario.start, [], 0
        for index in range(STEPS):
            observation = torch.tensor(observe(history, index / STEPS)[None], dtype=torch.float32)
            normal = torch.distributions.Normal(
                *learner.policy.distribution(observation), validate_args=False
            )
            action = normal.sample()
            log_probability = log_probability + normal.log_prob(action).sum()
            light = learner.policy.light(action)[0].double().numpy()
            state = cvodes(x0=state, p=light)["xf"].full().ravel()
            history = next_history(history, light, state)
            biomass.append(state[model.BIOMASS])
        return RETURN(torch.tensor(np.array(biomass) - TASK.reference()[1:])), log_probability

    def epoch():
        episodes = [episode() for _ in range(EPISODES)]
        returns, log_probabilities = map(torch.stack, zip(*episodes, strict=True))
        learner.optimiser.zero_grad()
        ((returns - returns.mean()) / returns.std() * log_probabilities).mean().backward()
        learner.optimiser.step()

    return epoch


def seconds(epoch, repeats):
    """CPU and wall time of one epoch."""
    cpu_s, wall_s = time.process_time(), time.perf_counter()
    for _ in range(repeats):
        epoch()
    return (time.process_time() - cpu_s) / repeats, (time.perf_counter() - wall_s) / repeats


def memory_mb(episodes):
    """The process's peak, and how much of it the epochs add to a learner that is warmed up."""

    def status_mb(field):
        return int(re.search(rf"{field}:\s+(\d+)", Path("/proc/self/status").read_text())[1]) / 1e3

    new_learner(2)
    before_mb = status_mb("VmRSS")
    seconds(new_learner(episodes).epoch, 5)
    return status_mb("VmHWM"), status_mb("VmHWM") - before_mb


def seconds_without_compiler():
    os.environ["CC"] = "false"
    return seconds(new_learner(EPISODES).epoch, 50)


def in_new_process(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main():
    ways = {
        "direct": (direct_epoch_of(new_learner(2)), 1),
        "batched": (new_learner(EPISODES).epoch, 50),
        "batched, ten times the episodes": (new_learner(10 * EPISODES).epoch, 10),
    }
    # In turns, so that a change in the machine's load meets them all.
    rounds = [[seconds(*way) for way in ways.values()] for _ in range(ROUNDS)]
    times = dict(zip(ways, np.median(rounds, axis=0), strict=True))
    times["batched, no C compiler"] = in_new_process(seconds_without_compiler)
    for name, (cpu_s, wall_s) in times.items():
        print(f"{name:32} {cpu_s * 1e3:8.1f} ms CPU {wall_s * 1e3:8.1f} ms wall")
    memory = {count: in_new_process(memory_mb, count) for count in (EPISODES, 10 * EPISODES)}
    for count, (peak_mb, added_mb) in memory.items():
        print(f"{count:5} episodes: {peak_mb:.0f} MB at the peak, {added_mb:.1f} MB for epochs")

    direct_s, batched_s, tenfold_s, interpreted_s = (cpu_s for cpu_s, _ in times.values())
    speed_up, time_growth = direct_s / batched_s, tenfold_s / batched_s
    memory_growth = memory[10 * EPISODES][1] / memory[EPISODES][1]
    print(f"speed-up: {speed_up:.0f} (at least {LEAST_SPEED_UP})")
    print(f"speed-up with no C compiler: {direct_s / interpreted_s:.0f}")
    print(f"ten times the episodes: {time_growth:.1f} times the time (at most {MOST_GROWTH})")
    print(f"ten times the episodes: {memory_growth:.1f} times the memory (at most {MOST_GROWTH})")
    return int(speed_up < LEAST_SPEED_UP or max(time_growth, memory_growth) > MOST_GROWTH)


if __name__ == "__main__":
    sys.exit(main())
