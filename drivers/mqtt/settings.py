"""Where a broker is, how to log in to it, and where on it the reactor lives."""

import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from sim_plant.settings import Settings, UserPath


def _check_host(host: str) -> str:
    name_or_ipv6 = r"([\w-]{1,63}\.)*[\w-]{1,63}\.?|[0-9a-fA-F]*:[0-9a-fA-F]*:[0-9a-fA-F:.]*(%\w+)?"
    if not re.fullmatch(name_or_ipv6, host, re.ASCII):
        raise ValueError("should be a bare host name or address, with no scheme, login or port")
    return host


def _check_topic(topic: str) -> str:
    if "+" in topic or "#" in topic:
        raise ValueError("cannot hold the wildcards + and #")
    if not topic.isprintable():
        raise ValueError("cannot hold control characters")
    if topic.startswith("$") or topic.endswith("/"):
        raise ValueError("cannot start with $ or end with /")
    return topic


def _check_level(level: str) -> str:
    if "/" in level:
        raise ValueError("cannot hold a /")
    return level


Topic = Annotated[str, Field(min_length=1, max_length=256), AfterValidator(_check_topic)]
TopicLevel = Annotated[Topic, AfterValidator(_check_level)]


class BrokerSettings(Settings):
    host: Annotated[str, Field(max_length=253), AfterValidator(_check_host)] = "localhost"
    port: Annotated[int, Field(strict=True, ge=1, le=65535)] | None = None
    """1883 unless given, or 8883 with TLS."""
    username: Annotated[str, Field(pattern=r"^[^\x00-\x1f]{1,256}$")] | None = None
    password_env: Annotated[str, Field(pattern=r"^[A-Za-z_][A-Za-z0-9_]*$")] | None = None
    """The name of the environment variable that holds the password."""
    password_file: UserPath | None = None
    tls: bool = False
    """The broker's certificate and name are always verified."""
    ca_file: UserPath | None = None
    """Who signed the broker's certificate, if not an authority that the system trusts."""

    @property
    def address(self) -> tuple[str, int]:
        return self.host, self.port or (8883 if self.tls else 1883)

    @model_validator(mode="before")
    @classmethod
    def _refuse_password(cls, given: object) -> object:
        if isinstance(given, dict) and "password" in given:
            raise ValueError(
                "a password does not belong in the config, which gets copied and shared: "
                "use password_env or password_file"
            )
        return given

    @model_validator(mode="after")
    def _check_combination(self) -> Self:
        if self.password_env and self.password_file:
            raise ValueError("give password_env or password_file, not both")
        if (self.password_env or self.password_file) and not self.username:
            raise ValueError("a password needs a username")
        if self.ca_file and not self.tls:
            raise ValueError("ca_file needs tls = true")
        return self


class MqttSettings(BrokerSettings):
    kind: Literal["mqtt"] = "mqtt"
    topic: Topic = "optoloop"
    """What every topic of this reactor starts with."""
    led_bits: Annotated[int, Field(strict=True, ge=4, le=16)] | None = None
    """For a device that rounds its levels to fewer than 16 bits, so that they are dithered."""
