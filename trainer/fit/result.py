"""A fit as the parameter file that training reads."""

import numpy as np
import tomli_w

from controller.files.toml import validate
from sim_plant.parameters import VECTOR_NAMES, Parameters
from trainer.fit.estimate import Fit
from trainer.fit.growth import PLACES
from trainer.fit.identifiability import HALF_LIGHT, RESPONSE

# Training draws each parameter on its own, so it cannot know that their errors largely cancel.
# Wider draws would train for strains that the data rule out.
_WIDEST_SD = 0.25
_UNMEASURED_SD = 0.15
_ABSORBED = ("amino_decay_per_h", "amino_half_saturation_mmol_l", "synthesis_max_mmol_g_h")


def fitted_parameters(fit: Fit, prior: Parameters) -> Parameters:
    fields = prior.model_dump()
    for (strain, kinetic), place in np.ndenumerate(PLACES):
        table, key = VECTOR_NAMES[place].split(".")
        uncertainty = fields[table]["uncertainty"]
        if kinetic == HALF_LIGHT and fit.free[strain, kinetic]:
            # Whatever is wrong with these is now made up for by the fitted response.
            for absorbed in _ABSORBED:
                uncertainty.pop(absorbed, None)
        if fit.free[strain, kinetic]:
            fields[table][key] = float(f"{fit.vector[place]:.4g}")
            uncertainty[key] = float(f"{min(fit.log_sd[strain, kinetic], _WIDEST_SD):.2g}")
        elif kinetic in RESPONSE:
            uncertainty.setdefault(key, _UNMEASURED_SD)
    return validate(Parameters, fields, "the data give a model that cannot be used")


def as_toml(parameters: Parameters, fit: Fit) -> str:
    names = [VECTOR_NAMES[place] for place in PLACES[fit.free]] or ["nothing"]
    heading = ["# Written by `trainer fit`. All is as in the prior, except what it identified:"]
    heading += [f"#   {name}" for name in names]
    return "\n".join(heading) + "\n\n" + tomli_w.dumps(parameters.model_dump())
