"""The rows of an evaluation: the named scenarios, and harder ones that training never drew."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from sim_plant.model import ESTABLISHED
from sim_plant.parameters import Parameters
from sim_plant.scenarios import BENCH_SENSORS, SCENARIOS, Scenario
from sim_plant.variation import EXACT


@dataclass(frozen=True)
class Row:
    scenario: Scenario
    target: float | None = None
    paper: float | None = None
    factors: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """How each strain differs from the model, unknown to the regulator."""

    @property
    def is_random(self) -> bool:
        return self.scenario.variation != EXACT or any(s.noise for s in self.scenario.sensors)

    def plant(self, parameters: Parameters) -> Parameters:
        fields = parameters.model_dump()
        for prefix, factors in self.factors.items():
            for strain, factor in zip((fields["strain1"], fields["strain2"]), factors, strict=True):
                strain[next(key for key in strain if key.startswith(prefix))] *= factor
        return Parameters.model_validate(fields)


def _case1(b1: float, b2: float, paper: float) -> Row:
    return Row(replace(SCENARIOS["case1"], reference={"setpoint": (b1, b2)}), paper, paper)


def _held_at(b1: float, b2: float) -> Row:
    glucose, _, _, *amino = ESTABLISHED
    start = (glucose, b1, b2, *amino)
    return Row(replace(_HOLD, reference={"setpoint": (b1, b2)}, start=start))


def _asked(**reference: object) -> Row:
    return Row(replace(_HOLD, reference=reference))


_HOLD = SCENARIOS["hold"]

TABLE = {
    "case1": _case1(3, 4, 0.391),
    "case1-1-6": _case1(1, 6, 0.394),
    "case1-2-5": _case1(2, 5, 0.393),
    "case1-3.5-3.5": _case1(3.5, 3.5, 0.394),
    "case2": Row(SCENARIOS["case2"], target=0.002, paper=0.009),
    "case3": Row(SCENARIOS["case3"], target=0.400, paper=0.430),
    "case4": Row(SCENARIOS["case4"], target=0.003, paper=0.032),
    "hold": Row(_HOLD, target=0.016),
    "sine": Row(SCENARIOS["sine"], target=0.016),
    "steps": Row(SCENARIOS["steps"], target=0.048),
    "startup": Row(SCENARIOS["startup"], target=0.163),
    "ageing": Row(SCENARIOS["ageing"], target=0.012),
    "cytometry": Row(SCENARIOS["cytometry"], target=0.025),
}

OFF_TABLE = {
    "dilute": _held_at(0.05, 0.05),
    "dense": _asked(setpoint=(8, 8)),
    "lopsided-blue": _held_at(8, 0.05),
    "lopsided-red": _held_at(0.05, 8),
    "ramps": _asked(schedule=((0, 3, 4), (24, 8, 0.5), (48, 1, 6))),
    "spikes": Row(
        replace(_HOLD, sensors=tuple(replace(s, spiked_share=0.02) for s in BENCH_SENSORS))
    ),
    "fouling": Row(replace(_HOLD, hours=200, led_loss_per_h=0.005)),
    "fast-fouling": Row(replace(_HOLD, led_loss_per_h=0.02)),
    "slow-strains": Row(
        _HOLD, factors={"mu_max": (0.6, 0.75), "half_light": (2.5, 2.5), "hill": (1, 0.6)}
    ),
    "keen-strains": Row(
        _HOLD, factors={"mu_max": (1.3, 1.3), "half_light": (0.5, 0.6), "hill": (1.5, 1.5)}
    ),
    "slow-steps": Row(SCENARIOS["steps"], factors={"mu_max": (0.6, 0.75), "hill": (0.7, 0.6)}),
    "long-lag": Row(
        SCENARIOS["steps"], factors={"amino_decay": (0.2, 0.2), "synthesis_max": (0.2, 0.2)}
    ),
}

ROWS = TABLE | OFF_TABLE
