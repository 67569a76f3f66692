"""The config file. Validation reads the tables that it names, so a `Config` holds only data."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    SecretStr,
    ValidationInfo,
    field_validator,
)

from controller.calibration.light import LedSettings
from controller.calibration.sensors import SensorSettings
from controller.files.toml import read_settings
from controller.reference import Reference
from drivers.mqtt.settings import MqttSettings
from drivers.pioreactor.settings import PioreactorSettings
from drivers.serial.settings import SerialSettings
from sim_plant.parameters import Parameters
from sim_plant.scenarios import SCENARIOS
from sim_plant.settings import NonNegative, Number, Positive, Settings, UserPath, anchor


def _parameters(value: object, info: ValidationInfo) -> object:
    if isinstance(value, str | Path):
        return read_settings(Parameters, anchor(Path(value), info))
    return value


def _scenario(name: str) -> str:
    if name not in SCENARIOS:
        raise ValueError(f"should be one of {', '.join(SCENARIOS)}")
    return name


ParameterFile = Annotated[Parameters, BeforeValidator(_parameters)]
LinkSettings = SerialSettings | MqttSettings | PioreactorSettings
LawName = Literal["policy", "pi", "mpc", "identify"]


class SimSettings(Settings):
    kind: Literal["sim"] = "sim"
    scenario: Annotated[str, AfterValidator(_scenario)] | None = None
    seed: Annotated[int, Field(strict=True, ge=0)] = 0
    params: ParameterFile | None = None
    """The simulated lab, if it differs from the regulator's model."""


class LightSettings(Settings):
    blue: LedSettings | None = None
    red: LedSettings | None = None
    lease_s: Annotated[Number, Field(ge=1, le=86_400)] | None = None


class PiSettings(Settings):
    """Gains on the error in log biomass, as shares of it to be made up in one period."""

    proportional: NonNegative = 0.6
    integral: NonNegative = 0.2


class ControlSettings(Settings):
    law: LawName = "policy"
    policy: UserPath | None = None
    params: ParameterFile | None = None
    """The model for a law other than the policy, which carries its own."""
    pi: PiSettings = Field(default_factory=PiSettings)


class SupervisionSettings(Settings):
    stale_after_h: Positive | None = None
    hold_after_h: Positive | None = None
    webhook: SecretStr | None = None

    @field_validator("webhook")
    @classmethod
    def _is_web_address(cls, url: SecretStr | None) -> SecretStr | None:
        text = url.get_secret_value() if url else "http://"
        if not text.startswith(("http://", "https://")) or not text.isascii() or " " in text:
            raise ValueError(
                "should be an http:// or https:// address (a run folder does not keep it, "
                "so resume with --config)"
            )
        return url


class RunSettings(Settings):
    hours: Annotated[Positive, Field(le=1e6)] | None = None
    speed: Annotated[Number, Field(ge=1e-3, le=1e9)] | None = None


class Config(Settings):
    format_version: Literal[1] = 1
    plant: Annotated[SimSettings | LinkSettings, Field(discriminator="kind")]
    sensor_links: tuple[Annotated[LinkSettings, Field(discriminator="kind")], ...] = ()
    reference: Reference | None = None
    light: LightSettings = Field(default_factory=LightSettings)
    sensors: SensorSettings = Field(default_factory=SensorSettings)
    control: ControlSettings = Field(default_factory=ControlSettings)
    supervision: SupervisionSettings = Field(default_factory=SupervisionSettings)
    run: RunSettings = Field(default_factory=RunSettings)

    def stored(self) -> dict[str, Any]:
        """As JSON values that validate again, with no secrets."""
        return self.model_dump(mode="json", exclude_none=True)


def overridden(fields: dict[str, Any], flags: dict[str, dict[str, Any]]) -> dict[str, Any]:
    """A config's fields with command-line flags on top. A flag that was not given is None."""
    merged = dict(fields)
    for name, table in flags.items():
        given = {key: value for key, value in table.items() if value is not None}
        below = merged.get(name, {})
        if not given or not isinstance(below, dict):
            continue
        if name == "reference":
            below = {key: value for key, value in below.items() if key == "interpolation"}
        elif name == "plant" and below.get("kind", given.get("kind")) != given.get(
            "kind", below.get("kind")
        ):
            # So that a bench's config can be tried on the simulated plant.
            below = {}
            merged.pop("sensor_links", None)
        merged[name] = below | given
    return merged
