"""An LED automation that lends two of a Pioreactor's LEDs to optoloop, on a lease.

This file runs on the unit, as ~/.pioreactor/plugins/optoloop_lights.py, where optoloop is not
installed. Start it with `pio run led_automation --automation-name optoloop`.
"""

import contextlib
import json
import math
import threading
import time
from typing import Any, NamedTuple

from pioreactor.actions.led_intensity import is_led_channel_locked, led_intensity
from pioreactor.automations.led.base import LEDAutomationJobContrib
from pioreactor.config import config
from pioreactor.utils import local_intermittent_storage

__plugin_name__ = "optoloop lights"
__plugin_summary__ = "Lets optoloop set two LEDs, and turns them off when it stops asking"
__plugin_version__ = "1"
__plugin_author__ = "optoloop"

DAC_STEPS = 255
SEQ_MODULUS = 2**31
MAX_PAYLOAD_BYTES = 512
RETRY_S = 0.05
WATCH_S = 0.5
SHUTDOWN_S = 3.0
LONGEST_RECONNECT_S = 5


class Lease(NamedTuple):
    seq: int = 0
    channels: tuple[str, ...] = ()
    levels: tuple[float, ...] = (0.0, 0.0)
    ends_s: float = math.inf

    def ended(self) -> "Lease":
        return Lease(self.seq, self.channels)


def parse(payload: bytes) -> Lease:
    if len(payload) > MAX_PAYLOAD_BYTES:
        raise ValueError("it is too long")
    command = json.loads(payload)
    seq, ttl_s = command["seq"], command["ttl_s"]
    channels = command["blue_channel"], command["red_channel"]
    levels = command["blue"], command["red"]
    if type(seq) is not int or not 0 <= seq < SEQ_MODULUS:
        raise ValueError("seq is out of range")
    if not (0 < ttl_s < math.inf and all(0 <= level <= 1 for level in levels)):
        raise ValueError("ttl_s or a level is out of range")
    usable = {"B", "C", "D"} - {config.get("leds_reverse", "IR", fallback="A")}
    if len(usable.intersection(channels)) != 2:
        raise ValueError(f"it needs two of the channels {', '.join(sorted(usable))}")
    applied = tuple(round(level * DAC_STEPS) / DAC_STEPS for level in levels)
    return Lease(seq, channels, applied, time.monotonic() + ttl_s)


class OptoloopLights(LEDAutomationJobContrib):  # type: ignore[misc]
    """One thread writes the LEDs, so a command never waits in line behind an older one."""

    automation_name = "optoloop"

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self._topic = f"pioreactor/{self.unit}/{self.experiment}/optoloop/light"
        self._changed = threading.Condition()
        self._lease = Lease()
        self._report_due = True
        self._stopping = False
        self._keeper = threading.Thread(target=self._keep_lease, daemon=True)
        self._keeper.start()
        for client in (self.pub_client, self.sub_client):
            client.reconnect_delay_set(1, LONGEST_RECONNECT_S)

    def start_passive_listeners(self) -> None:
        # At QoS 0 the broker saves up no commands while this unit is away.
        self.subscribe_and_callback(
            self._on_command, f"{self._topic}/set", allow_retained=False, qos=0
        )

    def on_sleeping(self) -> None:
        self._end_lease()

    def on_disconnected(self) -> None:
        with self._changed:
            self._stopping = True
            self._end_lease()
        self._keeper.join(SHUTDOWN_S)
        super().on_disconnected()

    def _publish_setting(self, setting: str) -> None:
        """Stock jobs raise here, and never resubscribe, if their publisher reconnects last.

        The message is queued all the same.
        """
        with contextlib.suppress(RuntimeError):
            super()._publish_setting(setting)

    def _end_lease(self) -> None:
        with self._changed:
            self._replace_lease(self._lease.ended())

    def _replace_lease(self, lease: Lease) -> None:
        self._lease, self._report_due = lease, True
        self._changed.notify()

    def _on_command(self, message: Any) -> None:
        try:
            lease = parse(message.payload)
        except (ValueError, KeyError, TypeError, OverflowError, RecursionError) as error:
            self.logger.warning(f"Refused a light command: {error!r}")
            return
        with self._changed:
            if self._stopping or (self.state == self.SLEEPING and any(lease.levels)):
                return
            behind = (self._lease.seq - lease.seq) % SEQ_MODULUS
            is_older = self._lease.seq and 0 < behind < SEQ_MODULUS // 2
            self._replace_lease(self._lease if is_older else lease)

    def _keep_lease(self) -> None:
        last_error = ""
        while True:
            with self._changed:
                if not self._report_due:
                    self._changed.wait(min(WATCH_S, self._lease.ends_s - time.monotonic()))
                if time.monotonic() >= self._lease.ends_s:
                    lit = any(self._lease.levels)
                    self._lease, self._report_due = self._lease.ended(), self._report_due or lit
                lease = self._lease
                if not self._report_due and not any(lease.levels):
                    continue
            try:
                if not self._apply(lease):
                    time.sleep(RETRY_S)
                elif self._report(lease) and self._stopping and not any(lease.levels):
                    return
            except Exception as error:  # This thread is all that ever ends a lease.
                if repr(error) != last_error:
                    last_error = repr(error)
                    self.logger.error(f"Could not set the LEDs: {last_error}")
                time.sleep(WATCH_S)

    def _apply(self, lease: Lease) -> bool:
        """Take a step towards the lease's levels. Returns whether the LEDs stand at them."""
        lit = {c: 100 * level for c, level in zip(lease.channels, lease.levels, strict=False)}
        # Stored outside this process, so that the next one can put out what a crash left lit.
        with local_intermittent_storage("optoloop_channels") as used:
            for channel in lit:
                if channel not in used:
                    used[channel] = 1
            wanted = {channel: lit.get(channel, 0.0) for channel in "BCD" if channel in used}
        wrong = self._misset(wanted)
        if wrong:
            written = led_intensity(
                wrong,
                unit=self.unit,
                experiment=self.experiment,
                pubsub_client=self.pub_client,
                source_of_event=f"{self.job_name}:{self.automation_name}",
            )
            # An OD reading that began during the write puts the old levels back when it ends.
            wrong = self._misset(wanted)
            if not written and wrong:
                time.sleep(WATCH_S)
        if wrong != {}:
            return False
        with local_intermittent_storage("optoloop_channels") as used:
            for channel in wanted.keys() - lit.keys():
                used.pop(channel)
        return True

    @staticmethod
    def _misset(wanted: dict[str, float]) -> dict[str, float] | None:
        """The channels that need a write, or `None` while an OD reading has borrowed them."""
        if any(map(is_led_channel_locked, wanted)):
            return None
        with local_intermittent_storage("leds") as leds:
            actual = {channel: leds.getfloat(channel, fallback=0.0) for channel in wanted}
        if any(map(is_led_channel_locked, wanted)):
            return None
        return {c: percent for c, percent in wanted.items() if abs(percent - actual[c]) > 1e-6}

    def _report(self, lease: Lease) -> bool:
        """Tell the controller, if it is owed a report. Returns whether the lease is current."""
        with self._changed:
            if lease is not self._lease:
                return False
            if self._report_due:
                blue, red = lease.levels
                self.publish(self._topic, {"seq": lease.seq, "blue": blue, "red": red}, qos=1)
                self._report_due = False
            return True
