"""The `[plant]` table of a device on a serial port."""

from typing import Annotated, Literal

from pydantic import Field, field_validator

from sim_plant.settings import Settings


class SerialSettings(Settings):
    kind: Literal["serial"] = "serial"
    port: str
    """A device path, best one under /dev/serial/by-id/, or a URL such as socket://host:port."""
    led_bits: Annotated[int, Field(strict=True, ge=4, le=16)] | None = None
    """For a device that rounds its levels to fewer than 16 bits, so that they are dithered."""

    @field_validator("port")
    @classmethod
    def _names_a_port(cls, port: str) -> str:
        if not port.strip() or not port.isprintable():
            raise ValueError("should be a path like /dev/ttyACM0, or a URL like socket://host:port")
        return port
