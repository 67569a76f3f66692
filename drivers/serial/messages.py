"""What the bodies of lines mean. `str` of a message is its body."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from drivers.interface import Levels

FULL_LEVEL = 65_535
MAX_SEQ = 65_535
MAX_TTL_S = 2**32 - 1

_NUMBER = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?")


@dataclass(frozen=True)
class Hello:
    identity: str = ""
    """Empty from the host. From a device, its protocol and version."""

    def __str__(self) -> str:
        return f"HELLO {self.identity}".rstrip()


@dataclass(frozen=True)
class Set:
    seq: int
    blue: int
    red: int
    ttl_s: int

    def __str__(self) -> str:
        return f"SET {self.seq} {self.blue} {self.red} {self.ttl_s}"


@dataclass(frozen=True)
class Ack:
    seq: int
    blue: int
    red: int

    def __str__(self) -> str:
        return f"ACK {self.seq} {self.blue} {self.red}"


@dataclass(frozen=True)
class Read:
    fields: Mapping[str, float | str]

    def __str__(self) -> str:
        return " ".join(["READ", *(f"{name}={value}" for name, value in self.fields.items())])


Message = Hello | Set | Ack | Read


def parse(body: str) -> Message | None:
    """None for a body that is malformed, or of a kind that a later version may have added."""
    match body.split():
        case ["HELLO", *identity]:
            return Hello(" ".join(identity))
        case ["READ", *words]:
            pairs = (word.partition("=") for word in words)
            return Read({name: _number_or_text(value) for name, _, value in pairs})
        case ["SET", seq, blue, red, ttl] if _are_whole(seq, ttl) and _are_levels(blue, red):
            return Set(int(seq), int(blue), int(red), min(int(ttl), MAX_TTL_S))
        case ["ACK", seq, blue, red] if _are_whole(seq) and _are_levels(blue, red):
            return Ack(int(seq), int(blue), int(red))
    return None


def to_wire(levels: Levels) -> tuple[int, int]:
    blue, red = (round(min(max(level, 0.0), 1.0) * FULL_LEVEL) for level in levels)
    return blue, red


def from_wire(message: Set | Ack) -> Levels:
    return Levels(message.blue / FULL_LEVEL, message.red / FULL_LEVEL)


def _number_or_text(word: str) -> float | str:
    return float(word) if _NUMBER.fullmatch(word) else word


def _are_whole(*words: str) -> bool:
    return all(word.isdecimal() for word in words)


def _are_levels(*words: str) -> bool:
    return _are_whole(*words) and all(int(word) <= FULL_LEVEL for word in words)
