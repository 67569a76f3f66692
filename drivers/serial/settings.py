"""The `[plant]` table of a device on a serial port."""

from typing import Literal

from pydantic import field_validator

from sim_plant.settings import Settings


class SerialSettings(Settings):
    kind: Literal["serial"] = "serial"
    port: str
    """A device path, best one under /dev/serial/by-id/, or a URL such as socket://host:port."""

    @field_validator("port")
    @classmethod
    def _names_a_port(cls, port: str) -> str:
        if not port.strip() or not port.isprintable():
            raise ValueError("should be a path like /dev/ttyACM0, or a URL like socket://host:port")
        return port
