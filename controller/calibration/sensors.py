"""From what a sensor reports to biomass, with the size of its error."""

from typing import Annotated, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from controller.estimation.estimate import Observation
from controller.estimation.fusion import DETECTION_LIMIT_G_L
from sim_plant.settings import NonNegative, Number, Positive, Settings

DEFAULT_NOISE = 0.03
# A reading outside its calibration still says "very much" or "very little".
_OUT_OF_RANGE_SD_FACTOR = 3.0
# Beyond these a value is a device's error code, and no measurement.
_POSSIBLE_G_L = (-1.0, 1000.0)
_POSSIBLE_FRACTION = (-0.1, 1.1)


class Channel(Settings):
    noise: Annotated[NonNegative, Field(le=1)] = DEFAULT_NOISE
    """Standard deviation of one reading: relative, except for a fraction."""
    interval_h: NonNegative = 0.0
    """The usual wait for a result. It spares a slow sensor from being called stale at first."""
    lag_h: Annotated[NonNegative, Field(le=24)] = 0.0
    """How long the signal trails the biomass, as a maturing fluorophore does."""
    valid: tuple[Number, Number] | None = None
    """The reported values between which the sensor can be trusted."""

    @model_validator(mode="after")
    def _range_rises(self) -> Self:
        if self.valid and self.valid[0] >= self.valid[1]:
            raise ValueError("valid should be [lowest, highest]")
        return self


class RawChannel(Channel):
    """biomass = g_l_per_unit × (raw - offset)"""

    g_l_per_unit: Positive
    offset: Number = 0.0


class FluorescenceChannel(RawChannel):
    strain: Literal[1, 2]


class Calibrated(NamedTuple):
    observation: Observation
    flag: Literal["", "out_of_range", "impossible"]


class SensorSettings(Settings):
    """Raw quantities count only if they are calibrated here. The others always count."""

    b1: Channel | None = None
    b2: Channel | None = None
    total: Channel | None = None
    fraction: Channel | None = None
    od: RawChannel | None = None
    fluorescence: FluorescenceChannel | None = None

    def configured(self) -> list[str]:
        return [quantity for quantity, channel in self if channel is not None]

    def channel(self, quantity: str) -> Channel:
        return getattr(self, quantity, None) or Channel()

    def measures(self, quantity: str) -> str | None:
        """What a reported quantity is once calibrated, or None if it has no calibration."""
        if quantity == "od":
            return "total" if self.od else None
        if quantity == "fluorescence":
            return f"b{self.fluorescence.strain}" if self.fluorescence else None
        return quantity

    def calibrate(self, quantity: str, raw: float, time_h: float) -> Calibrated | None:
        if (measures := self.measures(quantity)) is None:
            return None
        channel = self.channel(quantity)
        value, sd = raw, channel.noise
        if isinstance(channel, RawChannel):
            value = channel.g_l_per_unit * (raw - channel.offset)
            # Noise is a share of the whole signal, background and all.
            signal_g_l = channel.g_l_per_unit * max(abs(raw), abs(channel.offset))
            sd = min(sd * signal_g_l / max(value, DETECTION_LIMIT_G_L), 1.0)
            value = max(value, channel.noise * signal_g_l) if value < DETECTION_LIMIT_G_L else value
        observation = Observation(round(time_h - channel.lag_h, 8), measures, value, sd)
        least, most = _POSSIBLE_FRACTION if measures == "fraction" else _POSSIBLE_G_L
        if not least <= value <= most:
            return Calibrated(observation, "impossible")
        if channel.valid and not channel.valid[0] <= raw <= channel.valid[1]:
            return Calibrated(observation._replace(sd=sd * _OUT_OF_RANGE_SD_FACTOR), "out_of_range")
        return Calibrated(observation, "")
