"""Which Pioreactor, and what is plugged into it."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from drivers.mqtt.settings import BrokerSettings, TopicLevel


def _refuse_infrared(channel: object) -> object:
    if channel == "A":
        raise ValueError("channel A is the infrared LED that measures OD: use B, C or D")
    return channel


LedChannel = Annotated[Literal["B", "C", "D"], BeforeValidator(_refuse_infrared)]


class PioreactorSettings(BrokerSettings):
    kind: Literal["pioreactor"] = "pioreactor"
    unit: TopicLevel
    experiment: TopicLevel
    blue_channel: LedChannel = "C"
    red_channel: LedChannel = "D"
    od_channel: Annotated[int, Field(strict=True, ge=1, le=2)] = 2

    @model_validator(mode="after")
    def _check_channels(self) -> Self:
        if self.blue_channel == self.red_channel:
            raise ValueError("blue_channel and red_channel should differ")
        return self
