"""A broker's address, with the password and the trust that its settings point to."""

import os
import ssl
from pathlib import Path

from drivers.interface import LinkError
from drivers.mqtt.settings import BrokerSettings

MAX_PASSWORD_BYTES = 4096


class Endpoint:
    """Raises `LinkError` if the password or the CA file cannot be had."""

    def __init__(self, settings: BrokerSettings) -> None:
        self.host, self.port = settings.address
        self.username = settings.username
        self.password = _read_password(settings)
        self.tls = _verifying_context(settings.ca_file) if settings.tls else None

    def __str__(self) -> str:
        return f"the broker at {self.host}:{self.port}"


class _TlsSocket(ssl.SSLSocket):
    """paho leaves a socket open when its handshake fails."""

    def do_handshake(self, block: bool = False) -> None:
        try:
            super().do_handshake(block)
        except OSError:
            self.close()
            raise


def _verifying_context(ca_file: Path | None) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=ca_file)
    except ssl.SSLError:
        raise LinkError(f"ca_file {ca_file}: it holds no PEM certificate") from None
    except OSError as error:
        raise LinkError(f"ca_file {ca_file}: {error.strerror}") from None
    context.sslsocket_class = _TlsSocket
    return context


def _read_password(settings: BrokerSettings) -> str | None:
    if settings.password_env:
        password = os.fsencode(os.environ.get(settings.password_env, ""))
        # Not named, since what stands there by mistake may be the password itself.
        source = "the environment variable that password_env names"
    elif settings.password_file:
        source = f"password_file {settings.password_file}"
        try:
            with settings.password_file.open("rb") as file:
                password = file.read(MAX_PASSWORD_BYTES + 3).rstrip(b"\r\n")
        except OSError as error:
            raise LinkError(f"{source}: {error.strerror}") from None
    else:
        return None
    if not password:
        raise LinkError(f"{source} holds no password")
    if len(password) > MAX_PASSWORD_BYTES:
        raise LinkError(f"{source} holds more than {MAX_PASSWORD_BYTES} bytes")
    try:
        return password.decode("utf-8-sig")
    except UnicodeDecodeError:
        raise LinkError(f"{source} is not UTF-8 text") from None
