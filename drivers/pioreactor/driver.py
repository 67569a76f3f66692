"""A Pioreactor: OD from its stock software, and light through the plugin in `plugin.py`."""

import threading
from functools import partial

from drivers.clock import now_s
from drivers.interface import Levels, LinkError
from drivers.mqtt.base import BrokerDriver
from drivers.mqtt.connection import Handler
from drivers.mqtt.lights import UnconfirmedError
from drivers.pioreactor.od import OdStream
from drivers.pioreactor.settings import PioreactorSettings

PLUGIN_WAIT_S = 3.0
_OD_STATE = "od_reading/$state"
_LED_STATE = "led_automation/$state"
_LED_AUTOMATION = "led_automation/automation_name"


class PioreactorDriver(BrokerDriver):
    level_step = 1 / 255

    def __init__(self, settings: PioreactorSettings, lights: bool = True) -> None:
        self._settings = settings
        self._root = f"pioreactor/{settings.unit}/{settings.experiment}"
        channels = {"blue_channel": settings.blue_channel, "red_channel": settings.red_channel}
        super().__init__(settings, f"{self._root}/optoloop", lights, channels)
        self._od = OdStream()
        self._jobs: dict[str, bytes] = {}
        self._jobs_changed = threading.Condition()

    def open(self) -> None:
        super().open()
        try:
            with self._jobs_changed:
                if self._lights and not self._jobs_changed.wait_for(
                    self._plugin_ready, PLUGIN_WAIT_S
                ):
                    raise LinkError(self._explain_plugin())
        except BaseException:
            self.close()
            raise

    @property
    def connected(self) -> bool:
        """The leader's broker can be up while the unit, or the job that matters here, is not."""
        if self._lights:
            return super().connected and self._plugin_ready()
        return super().connected and self._jobs.get(_OD_STATE) not in (b"lost", b"disconnected")

    def set_light(self, levels: Levels, ttl_s: float) -> Levels:
        try:
            return super().set_light(levels, ttl_s)
        except UnconfirmedError:
            raise LinkError(self._explain_plugin()) from None

    def _subscriptions(self) -> dict[str, Handler]:
        handlers: dict[str, Handler] = {
            f"{self._root}/{name}": partial(self._on_job, name)
            for name in (_OD_STATE, _LED_STATE, _LED_AUTOMATION)
        }
        return handlers | {f"{self._root}/od_reading/od{self._settings.od_channel}": self._on_od}

    def _on_od(self, payload: bytes, retained: bool) -> None:
        if readings := self._od.decode(payload, retained, now_s()):
            self._readings.add(readings)
            self._jobs[_OD_STATE] = b"ready"

    def _on_loss(self) -> None:
        self._jobs.clear()

    def _on_job(self, name: str, payload: bytes, retained: bool) -> None:
        with self._jobs_changed:
            self._jobs[name] = payload[:64]
            self._jobs_changed.notify_all()

    def _plugin_ready(self) -> bool:
        state, automation = self._jobs.get(_LED_STATE), self._jobs.get(_LED_AUTOMATION)
        return state == b"ready" and automation == b"optoloop"

    def _explain_plugin(self) -> str:
        unit = f"Pioreactor {self._settings.unit}"
        state = self._jobs.get(_LED_STATE)
        start = "`pio run led_automation --automation-name optoloop`"
        if self._plugin_ready():
            return f"{unit} did not confirm the light command: see its log"
        if state == b"ready":
            return f"{unit} runs another LED automation: stop it, then run {start}"
        if state == b"sleeping":
            return f"the LED automation of {unit} is paused: resume it"
        if state == b"lost":
            return (
                f"the LED automation of {unit} crashed or lost its network, and the LEDs may "
                f"still be on: check the unit, then run {start}"
            )
        return (
            f"the optoloop plugin is not running on {unit} in the experiment "
            f"{self._settings.experiment!r}: check both names, install the plugin, and run {start}"
        )
