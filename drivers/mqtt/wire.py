"""The JSON payloads of the MQTT protocol. Decoders take any bytes and give `None` for bad ones."""

import json
import time
from collections.abc import Mapping
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError
from pydantic_core import to_json

from drivers.interface import Levels

MAX_PAYLOAD_BYTES = 4096
MAX_BRACKETS = 32
"""Opening brackets in a payload, which bounds its nesting before it is parsed."""
SEQ_MODULUS = 2**31
"""A `seq` fits a microcontroller's signed integer."""
_SEQ_EPOCH_S = 1_767_225_600  # 2026-01-01

Seq = Annotated[int, Field(ge=0, lt=SEQ_MODULUS)]
Level = Annotated[float, Field(ge=0, le=1)]


class Report(BaseModel):
    """What a device says its LEDs are doing. `seq` is 0 until it has had a command."""

    model_config = ConfigDict(strict=True, frozen=True, allow_inf_nan=False)

    seq: Seq = 0
    blue: Level
    red: Level

    @property
    def levels(self) -> Levels:
        return Levels(self.blue, self.red)


class Command(Report):
    seq: Seq
    ttl_s: Annotated[float, Field(gt=0)]


Message = TypeVar("Message", bound=Report)


def decode_object(payload: bytes) -> dict[str, Any] | None:
    if len(payload) > MAX_PAYLOAD_BYTES or sum(map(payload.count, b"[{")) > MAX_BRACKETS:
        return None
    try:
        fields = json.loads(payload.decode())
    except ValueError:
        return None
    return fields if isinstance(fields, dict) else None


def decode(kind: type[Message], payload: bytes) -> Message | None:
    try:
        return kind.model_validate(decode_object(payload))
    except ValidationError:
        return None


def encode(fields: Mapping[str, object]) -> bytes:
    """Strict JSON, in which a number that is not finite becomes null."""
    return to_json(dict(fields), inf_nan_mode="null", fallback=_plain)


def _plain(value: Any) -> object:
    return value.tolist() if hasattr(value, "tolist") else str(value)


def first_seq() -> int:
    """Starts from the date, so that a new controller outranks the one before it."""
    return max(int(time.time()) - _SEQ_EPOCH_S, 0) % SEQ_MODULUS


def next_seq(seq: int) -> int:
    return seq % (SEQ_MODULUS - 1) + 1


def is_older(seq: int, other: int) -> bool:
    """Compared on a circle, so that no stray `seq` is too high ever to be passed."""
    return 0 < (other - seq) % SEQ_MODULUS < SEQ_MODULUS // 2
