"""Passes a run's events on: all to the log, and alarms to MQTT and the webhook too."""

import logging

from pydantic import SecretStr

from controller.journal.records import Event
from drivers.interface import Driver

log = logging.getLogger(__name__)


class Notifier:
    def __init__(self, run_name: str, driver: Driver, webhook_url: SecretStr | None) -> None:
        self._run_name, self._driver = run_name, driver
        self._webhook = None
        if webhook_url:
            from controller.supervision.webhook import Webhook

            self._webhook = Webhook(webhook_url.get_secret_value())

    def __call__(self, event: Event) -> None:
        text = f"{event.kind} {event.name}" + (f": {event.message}" if event.message else "")
        level = logging.WARNING if event.kind in ("alarm", "notice") else logging.INFO
        log.log(level, "%.2f h  %s", event.time_h, text)
        if event.kind in ("alarm", "cleared"):
            message = {"run": self._run_name, **event._asdict()}
            self._driver.announce("alarm", message)
            if self._webhook:
                # Chat services show `text`, and read angle brackets in it as links or mentions.
                plain = f"{self._run_name}: {text}".replace("<", "(").replace(">", ")")
                self._webhook.post(message | {"text": plain})

    def close(self) -> None:
        if self._webhook:
            self._webhook.close()
