"""Posts alarms to a web address, on a thread of its own so that no server can delay control."""

import contextlib
import http.client
import json
import logging
import queue
import threading
import urllib.error
import urllib.request
from collections.abc import Mapping

log = logging.getLogger(__name__)

_TIMEOUT_S = 5.0
# The network is often down for the same reason as the alarm is up, so this keeps on for an hour.
_PAUSES_S = (0, 1, 5, 30, 120, 300, 600, 900, 1800)
_MOST_WAITING = 200


class Webhook:
    def __init__(self, url: str) -> None:
        self._url = url
        self._waiting: queue.Queue[Mapping[str, object] | None] = queue.Queue(_MOST_WAITING)
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._serve, name="webhook", daemon=True)
        self._thread.start()

    def post(self, message: Mapping[str, object] | None) -> None:
        with contextlib.suppress(queue.Full):
            self._waiting.put_nowait(message)

    def close(self) -> None:
        """Gives what is still waiting a few seconds to get through."""
        self._closing.set()
        self.post(None)
        self._thread.join(_TIMEOUT_S)

    def _serve(self) -> None:
        while (message := self._waiting.get()) is not None:
            for pause_s in _PAUSES_S:
                closing = self._closing.wait(pause_s)
                if self._deliver(message) or closing:
                    break

    def _deliver(self, message: Mapping[str, object]) -> bool:
        """Whether it is settled, by success or by a refusal that another try would not change."""
        headers = {"Content-Type": "application/json"}
        try:
            request = urllib.request.Request(self._url, json.dumps(message).encode(), headers)
            urllib.request.urlopen(request, timeout=_TIMEOUT_S).close()
        except urllib.error.HTTPError as error:
            error.close()
            log.warning("the webhook answered with status %d", error.code)
            return error.code < 500 and error.code != 429
        except (OSError, ValueError, http.client.HTTPException) as error:
            # The error's own text could quote the address, which usually holds a token.
            log.warning("the webhook could not be reached (%s)", type(error).__name__)
            return False
        return True
