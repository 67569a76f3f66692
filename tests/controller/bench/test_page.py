"""The commands of docs/bench.md, as they stand there, against the emulator."""

import re
import shlex
import signal
import tomllib
from pathlib import Path

import pytest

from controller.config import Config
from controller.files.toml import validate
from tests.waiting import wait_until

DOCS = Path(__file__).parents[3] / "docs"


def blocks(heading, language):
    section = (DOCS / "bench.md").read_text().split(f"\n## {heading}")[1].split("\n## ")[0]
    return re.findall(rf"```{language}\n(.*?)```", section, re.DOTALL)


def commands(heading):
    text = "".join(blocks(heading, "sh")).replace("/dev/serial/by-id/YOUR-DEVICE", "emulator-port")
    return [shlex.split(line) for line in re.findall(r"(?m)^controller ([^>\n]*)", text)]


def test_the_trial_with_no_hardware(bench):
    emulate, check, run, _ = commands("2.")
    emulator = bench.start(*emulate)
    emulator.wait_for("Ctrl-C")
    assert "Warnings: 0" in bench.start(*check).ends_with(0)
    bench.start(*run).ends_with(0)
    emulator.wait_for("washing out")
    assert float(re.search(r"true biomass: (\S+)", emulator.output)[1]) < 0.1


def test_the_rehearsal_from_init_to_stop(bench):
    (init,), (calibrate,), (check,), (run,), (unit,) = map(commands, ("3.", "4.", "6.", "7.", "8."))
    emulator = bench.start(*commands("2.")[-1])
    emulator.wait_for("Ctrl-C")
    bench.start(*init).ends_with(0)
    assert "controller calibrate" in bench.start(*run).ends_with(2)

    prompts = bench.start(*calibrate)
    for colour in ("blue", "red"):
        prompts.wait_for(f"{colour} 1/13")
        prompts.type("0 W/m2")
        for step in range(2, 14):
            prompts.wait_for(f"{colour} {step}/13")
            prompts.type(read_meter(emulator, prompts, colour))
    prompts.ends_with(0)

    assert re.search(r"od +reads 1\.\d+", bench.start(*check).ends_with(1))
    with (bench.folder / "bench.toml").open("a") as config:
        config.writelines(blocks("5.", "toml"))
    assert "Warnings: 0" in bench.start(*check).ends_with(0)

    by_hand = bench.start(*run)
    by_hand.wait_for("mode tracking")
    by_hand.process.send_signal(signal.SIGINT)
    by_hand.ends_with(0)

    printed = bench.start(*unit).ends_with(0)
    assert all(line in printed for line in blocks("8.", "sh")[1].splitlines()[:3])
    text = (bench.folder / "optoloop-bench.service").read_text()
    service = bench.start(program=shlex.split(re.search("ExecStart=(.*)", text)[1]))
    service.wait_for("run resumed")
    outputs = [bench.start(*words).ends_with(0) for words in commands("Day to day")]
    assert "running" in outputs[0]
    assert "The LEDs are dark" in outputs[-1]
    assert "second phase" in service.ends_with(0)


def read_meter(emulator, prompts, colour):
    """Once the emulator's meter has settled on the level that the prompt names."""
    level = float(re.findall(r"at level (\S+)", prompts.output)[-1])
    settled = pytest.approx(level * {"blue": 10, "red": 5}[colour], rel=0.01)

    def read():
        shown = re.findall(rf"reads:.* {colour} (\S+) (\w+/c?m2)", emulator.output)
        return shown and float(shown[-1][0]) == settled and " ".join(shown[-1])

    return wait_until(read, "the meter")


@pytest.mark.parametrize("page", ["serial", "mqtt", "pioreactor"])
def test_each_links_page_has_a_valid_plant_and_sensor_link(page):
    text = "".join(re.findall(r"```toml\n(.*?)```", (DOCS / f"{page}.md").read_text(), re.DOTALL))
    config = validate(Config, tomllib.loads(text), page)
    assert [link.kind for link in (config.plant, *config.sensor_links)] == [page, page]
