"""The real Pioreactor software on its own mock hardware."""

import contextlib
import os
import sqlite3
import subprocess
import sys
from pathlib import Path

from drivers.interface import Levels
from drivers.pioreactor.settings import PioreactorSettings
from tests.waiting import require, wait_until

UNIT, EXPERIMENT = "pio1", "two strains"
ROOT = f"pioreactor/{UNIT}/{EXPERIMENT}"
PLUGIN_JOB = ("led_automation", "--automation-name", "optoloop")

# Loaded into each of its processes, so that a change in its defaults cannot reach the network.
FENCE = """
import sys

def fence(event, arguments):
    if event in ("socket.connect", "socket.sendto"):
        target = arguments[1]
    elif event in ("socket.getaddrinfo", "socket.gethostbyname"):
        target = arguments[:2]
    else:
        return
    # paho wakes its own thread through a pair of loopback sockets.
    if target != {broker!r} and sys._getframe(1).f_code.co_name != "_socketpair_compat":
        with open({strays!r}, "a") as strays:
            print(event, target, file=strays)
        raise OSError("only the test's broker may be reached")

sys.addaudithook(fence)
"""


def config_text(folder, broker):
    sections = {
        "cluster.topology": {"leader_hostname": UNIT, "leader_address": broker.host},
        "mqtt": {"broker_address": broker.host, "broker_port": broker.port, "use_tls": 0},
        "storage": {
            "database": folder / "storage/db.sqlite",
            "temporary_cache": folder / "cache/temporary.sqlite",
            "persistent_cache": folder / "storage/persistent.sqlite",
        },
        "logging": {"log_file": folder / "pio.log", "console_log_level": "INFO"},
        "stirring.config": {"initial_target_rpm": 500},
        "PWM": {"1": "stirring"},
        "leds": {"A": "IR", "B": "", "C": "blue", "D": "red"},
        "od_config.photodiode_channel": {"1": "REF", "2": 90},
        "od_reading.config": {
            "samples_per_second": 1,
            "ir_led_intensity": 80,
            "turn_off_leds_during_reading": 1,
            "pd_reference_ema": 0.75,
            "smoothing_penalizer": 3,
            "ref_normalization": "unity",
        },
    }
    return "".join(
        f"[{name}]\n" + "".join(f"{key}={value}\n" for key, value in values.items())
        for name, values in sections.items()
    )


class Unit:
    def __init__(self, folder, broker):
        environment = os.environ.get("OPTOLOOP_PIOREACTOR_ENV")
        require(environment, "OPTOLOOP_PIOREACTOR_ENV, an environment with pioreactor[worker]")
        self.settings = PioreactorSettings(**broker.address, unit=UNIT, experiment=EXPERIMENT)
        self.folder = folder
        self._pio = Path(environment).absolute() / "bin/pio"
        self._jobs = []
        for name in ("storage", "cache", "plugins", "fence"):
            (folder / name).mkdir()
        (folder / "config.ini").write_text(config_text(folder, broker))
        fence = FENCE.format(broker=(broker.host, broker.port), strays=str(folder / "strays"))
        (folder / "fence/sitecustomize.py").write_text(fence)
        with (folder / "plugins/optoloop_lights.py").open("wb") as plugin:
            subprocess.run([sys.executable, "-m", "drivers.pioreactor"], stdout=plugin, check=True)
        self._variables = {
            "PATH": f"{self._pio.parent}:{os.defpath}",
            "PYTHONPATH": folder / "fence",
            "HOME": folder,
            "DOT_PIOREACTOR": folder,
            "RUN_PIOREACTOR": folder,
            "PLUGINS_DEV": folder / "plugins",
            "PIO_EXECUTABLE": self._pio,
            "PIOS_EXECUTABLE": self._pio.with_name("pios"),
            "TESTING": "1",
            "HOSTNAME": UNIT,
            "EXPERIMENT": EXPERIMENT,
            "HARDWARE": "1.2",
            "FIRMWARE": "0.5",
            "MODEL_NAME": "pioreactor_40ml",
            "MODEL_VERSION": "1.5",
        }

    def pio(self, *arguments):
        with (self.folder / "output").open("ab") as output:
            job = subprocess.Popen(
                [self._pio, *arguments],
                env=self._variables,
                cwd=self.folder,
                stdout=output,
                stderr=output,
            )
        self._jobs.append(job)
        return job

    def start(self, bystander, name, *arguments):
        """Run a job, and wait until it is ready."""
        start = len(bystander.payloads(f"{ROOT}/{name}/$state"))
        job = self.pio("run", name, *arguments)

        def ready():
            assert job.poll() is None, (self.folder / "output").read_text()
            return b"ready" in bystander.payloads(f"{ROOT}/{name}/$state")[start:]

        wait_until(ready, name, timeout_s=120)
        return job

    def sql(self, statement, *values):
        """On the cache in which its processes share the LEDs' state and locks."""
        path = self.folder / "cache/temporary.sqlite"
        with contextlib.closing(sqlite3.connect(path, timeout=30)) as cache, cache:
            return cache.execute(statement, values).fetchall()

    def percents(self):
        """Each channel's drive, from a moment at which no OD reading has borrowed them."""
        query = "SELECT key, value FROM cache_leds WHERE NOT EXISTS (SELECT 1 FROM cache_led_locks)"
        rows = wait_until(lambda: self.sql(query), "the LEDs to be free")
        return {channel: float(percent) for channel, percent in rows}

    def levels(self):
        percents = self.percents()
        return Levels(percents["C"] / 100, percents["D"] / 100)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for job in self._jobs:
            job.kill()
            job.wait()
        strays = self.folder / "strays"
        assert not strays.exists(), strays.read_text()
