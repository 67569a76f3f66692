"""Who may look and who may change.

With no token, only this computer can connect, and only under a loopback name, so a web page cannot
get in by pointing its own name here. With a token, a browser logs in once and keeps a cookie that
holds for the host name that it logged in under. Either way, a change must come from our own page.
"""

import hmac
import ipaddress
import os
import zlib
from urllib.parse import urlsplit

from fastapi import HTTPException, Request, Response

from controller.errors import InputError

TOKEN_VARIABLE = "OPTOLOOP_TOKEN"
SHORTEST_TOKEN = 16
_LOGIN_LASTS_S = 90 * 86_400
_MAKE_ONE = "python3 -c 'import secrets; print(secrets.token_hex(10))'"


def token_for(host: str) -> str | None:
    """From the environment, which neither the process list nor a log shows."""
    token = os.environ.get(TOKEN_VARIABLE, "").strip()
    if token and len(token) < SHORTEST_TOKEN:
        raise InputError(
            f"{TOKEN_VARIABLE}: should have at least {SHORTEST_TOKEN} characters; "
            f"make one with: {_MAKE_ONE}"
        )
    if not token and not is_loopback(host):
        raise InputError(
            f"--host {host}: other computers could stop a run, so set the environment variable "
            f"{TOKEN_VARIABLE} first; make a token with: {_MAKE_ONE}"
        )
    return token or None


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


class Gate:
    def __init__(self, token: str | None) -> None:
        self._token = os.fsencode(token or "")

    def check_source(self, request: Request) -> None:
        host, origin = request.headers.get("host", ""), request.headers.get("origin")
        if not self._token and not is_loopback(_name_in(host)):
            raise HTTPException(403, "With no token, the dashboard answers only to localhost.")
        if request.method != "GET" and origin not in (f"http://{host}", f"https://{host}"):
            raise HTTPException(403, "Changes are taken only from the dashboard's own page.")

    def is_logged_in(self, request: Request) -> bool:
        name, value = self._cookie(request)
        shown = request.cookies.get(name, "")
        return not self._token or hmac.compare_digest(shown.encode(), value.encode())

    def check_login(self, request: Request) -> None:
        if not self.is_logged_in(request):
            raise HTTPException(401, "Log in with the dashboard's token.")

    def log_in(self, request: Request, response: Response, token: bytes) -> None:
        if not hmac.compare_digest(token.strip(), self._token):
            raise HTTPException(401, "That is not the token.")
        response.set_cookie(
            *self._cookie(request),
            max_age=_LOGIN_LASTS_S,
            httponly=True,
            samesite="strict",
            secure=request.headers["origin"].startswith("https:"),
        )

    def _cookie(self, request: Request) -> tuple[str, str]:
        """It outlasts a restart, does not give the token away, and ends when the token changes."""
        host = request.headers.get("host", "").encode()
        # Browsers share cookies between ports, so each dashboard needs a name of its own.
        return f"optoloop-{zlib.crc32(host)}", hmac.new(self._token, host, "sha256").hexdigest()


def _name_in(host: str) -> str:
    try:
        return urlsplit(f"//{host}").hostname or ""
    except ValueError:
        return ""
