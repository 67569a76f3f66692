"""A simulated lab that differs widely from the paper's, and tables of its runs."""

from dataclasses import replace

import numpy as np

from controller.estimation.estimate import Estimate
from controller.laws.identify import IdentifyLaw
from controller.laws.interface import Situation
from sim_plant.culture import Culture
from sim_plant.model import BIOMASS
from sim_plant.parameters import Parameters
from sim_plant.scenarios import BENCH_SENSORS, SCENARIOS

PRIOR = Parameters(dilution_per_h=0.1)
LAB = Parameters(
    dilution_per_h=0.1,
    strain1={"mu_max_per_h": 0.6, "half_light_w_m2": 2.63},
    strain2={"mu_max_per_h": 0.75, "half_light_uw_cm2": 3.35, "hill": 3},
)


def identifying(prior=PRIOR, reference=(3.0, 4.0)):
    """The identification law as a function of time and biomass."""
    law = IdentifyLaw(prior)

    def light(time_h, biomass):
        estimate = Estimate(np.log(biomass), None, None, None, prior.vector())
        return law.decide(Situation(time_h, estimate, np.array([reference]), {}))

    return light


def simulate(lab, law, hours=96, seed=0, sensors=BENCH_SENSORS, halved_at_h=None):
    """Each hour's light and true state, and all the samples."""
    culture = Culture(replace(SCENARIOS["nominal"], sensors=sensors), lab, seed)
    lights, states = [], []
    for hour in range(hours):
        if hour == halved_at_h:
            culture.state[BIOMASS] /= 2
        lights.append(law(hour, culture.state[BIOMASS]))
        culture.advance(hour + 1, lights[-1])
        states.append(culture.state.copy())
    return np.array(lights), np.array(states), culture.collect()


def write_run(path, *arguments, **options):
    lights, _, samples = simulate(*arguments, **options)
    names = sorted({sample.quantity for sample in samples})
    lines = ["time_h,blue_w_m2,red_uw_cm2," + ",".join(names)]
    lines += [f"{hour},{blue},{red}" + "," * len(names) for hour, (blue, red) in enumerate(lights)]
    for sample in samples:
        cells = (str(sample.value) if name == sample.quantity else "" for name in names)
        lines.append(f"{sample.taken_h},,," + ",".join(cells))
    path.write_text("\n".join(lines) + "\n")
    return path
