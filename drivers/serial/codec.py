"""Lines on the wire: `BODY*CCCC` and a newline, where CCCC is the body's CRC-16/XMODEM."""

import binascii

BAUD = 115_200
MAX_LINE_BYTES = 512
"""Without the newline."""
MAX_BYTES_PER_S = 500_000
"""A pty or a socket has no baud rate to hold a flood back."""
GREETING = "HELLO optoloop 1"


def _checksum(body: bytes) -> bytes:
    return b"%04X" % binascii.crc_hqx(body, 0)


def encode(body: str) -> bytes:
    data = body.encode("ascii")
    return b"%s*%s\n" % (data, _checksum(data))


_GREETING_LINE = encode(GREETING).rstrip()


class LineDecoder:
    """Finds the sound lines in a stream of bytes, however it is split, in bounded memory."""

    def __init__(self) -> None:
        self._unfinished = b""

    def feed(self, data: bytes) -> list[str]:
        """The bodies of the lines that `data` completes."""
        *lines, unfinished = (self._unfinished + data).split(b"\n")
        # One byte more than the limit is enough to know that a line is too long.
        self._unfinished = unfinished[-(MAX_LINE_BYTES + 1) :]
        return [body for line in lines if (body := _body(line))]


def _body(line: bytes) -> str | None:
    too_long = len(line) > MAX_LINE_BYTES
    line = line.removesuffix(b"\r")
    # A reboot puts half a line or noise in front of the greeting, and must not go unnoticed.
    if line.endswith(_GREETING_LINE):
        return GREETING
    body, _, checksum = line.rpartition(b"*")
    if too_long or not body.isascii() or checksum != _checksum(body):
        return None
    text = body.decode()
    return text if text.isprintable() else None
