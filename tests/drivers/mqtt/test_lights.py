import json

import pytest

from drivers.clock import now_s
from drivers.emulator.mqtt import MqttDevice
from drivers.interface import DARK, Levels, LinkError
from drivers.mqtt import lights, wire
from drivers.mqtt.driver import MqttDriver
from tests.brokers import Bystander
from tests.drivers.contract import LIT, collect, talkative_rig
from tests.waiting import wait_until


def report(seq, levels):
    return json.dumps({"seq": seq, **levels._asdict()})


def play_device(bystander, answers):
    """Publish `answers(seq)` on each command."""

    def hear(heard):
        if heard.topic == "lab/light/set":
            for payload in answers(json.loads(heard.payload)["seq"]):
                bystander.send("lab/light", payload)

    bystander.on_heard = hear


def commands(bystander):
    return [json.loads(payload) for payload in bystander.payloads("lab/light/set")]


def settle(driver, bystander):
    bystander.say("lab/reading", '{"od": 1}')
    collect(driver, bool)


def test_a_command_has_the_documented_form_and_is_not_retained(broker, driver, bystander):
    play_device(bystander, lambda seq: [report(seq, Levels(0.25, 0.5))])
    driver.open()
    assert driver.set_light(LIT, 599.5) == (0.25, 0.5)
    command = commands(bystander)[0]
    assert command == {"seq": command["seq"], "blue": 0.25, "red": 0.6, "ttl_s": 600}
    with Bystander(broker) as latecomer:
        latecomer.say("lab/done", "")
        assert {heard.topic for heard in latecomer.heard if heard.retained} == {"lab/status"}


def test_stale_retained_and_malformed_reports_confirm_nothing(driver, bystander, monkeypatch):
    monkeypatch.setattr(lights, "ATTEMPT_S", 0.2)
    next_seq = driver.save()["seq"] + 1
    bystander.say("lab/light", report(next_seq, LIT), retain=True)
    play_device(bystander, lambda seq: [report(next_seq - 1, LIT), report(seq, Levels(2, 0))])
    driver.open()
    with pytest.raises(LinkError, match="no device confirmed"):
        driver.set_light(LIT, 600)
    wait_until(lambda: len(commands(bystander)) == lights.ATTEMPTS)


def test_a_retained_report_of_the_very_command_confirms_nothing(monkeypatch):
    """As on resubscribing while a command is out: too brief a moment to stage on a broker."""
    monkeypatch.setattr(lights, "ATTEMPT_S", 0.01)
    leds = lights.Lights("lab/light", {})

    class Echo:
        connected = retained = True

        def publish(self, topic, payload, wait_s):
            leds.on_report(payload, self.retained)

    with pytest.raises(LinkError):
        leds.set(Echo(), LIT, 600)
    Echo.retained = False
    assert leds.set(Echo(), LIT, 600) == LIT


def test_a_lost_command_is_sent_again(driver, bystander):
    play_device(bystander, lambda seq: [report(seq, LIT)] * (len(commands(bystander)) > 1))
    driver.open()
    assert driver.set_light(LIT, 600) == LIT


@pytest.mark.parametrize("ahead", [5, 10**9, wire.SEQ_MODULUS // 2 + 5])
def test_a_new_controller_gets_past_any_seq_that_the_device_has_had(
    settings, driver, bystander, ahead
):
    rig = talkative_rig()
    with MqttDevice(rig, settings):
        seq = (wire.first_seq() + ahead) % wire.SEQ_MODULUS
        bystander.say("lab/light/set", wire.encode({"seq": seq, "blue": 1, "red": 1, "ttl_s": 600}))
        wait_until(lambda: rig.levels == (1, 1))
        driver.open()
        driver.off()
        assert rig.levels == DARK


def test_seq_carries_on_in_a_resumed_run_whatever_the_date(settings):
    resumed = MqttDriver(settings)
    saved = {"seq": wire.first_seq() + 10**6}
    resumed.restore(saved)
    assert resumed.save() == saved


def test_the_emulated_device_ignores_old_and_retained_commands(settings, driver, bystander):
    rig = talkative_rig()
    old = wire.encode({"seq": 7, "blue": 1, "red": 1, "ttl_s": 600})
    bystander.say("lab/light/set", old, retain=True)
    with MqttDevice(rig, settings):
        driver.open()
        assert rig.levels == DARK
        confirmed = driver.set_light(LIT, 600)
        bystander.say("lab/light/set", old)
        wait_until(lambda: len(bystander.payloads("lab/light")) >= 3)
        assert rig.levels == confirmed


@pytest.mark.parametrize(
    ("seq_of", "is_blackout"),
    [(lambda seq: 0, True), (lambda seq: seq, True), (lambda seq: seq - 1, False)],
    ids=["reboot", "lease ended", "late answer to an older command"],
)
def test_an_unasked_dark_report_is_one_blackout(driver, bystander, seq_of, is_blackout):
    play_device(bystander, lambda seq: [report(seq, LIT)])
    driver.open()
    driver.set_light(LIT, 600)
    start_s = now_s()
    bystander.say("lab/light", report(seq_of(commands(bystander)[-1]["seq"]), DARK))
    settle(driver, bystander)
    blackout_s = driver.take_blackout()
    assert start_s <= blackout_s <= now_s() if is_blackout else blackout_s is None
    assert driver.take_blackout() is None


def test_darkness_that_was_asked_for_is_no_blackout(driver, bystander):
    driver.open()
    for levels in (LIT, DARK):
        play_device(bystander, lambda seq, levels=levels: [report(seq, levels)] * 2)
        driver.set_light(levels, 600)
    bystander.say("lab/light", report(0, DARK))
    settle(driver, bystander)
    assert driver.take_blackout() is None


def test_a_rebooted_device_is_noticed_and_lit_again(settings, driver):
    driver.open()
    with MqttDevice(talkative_rig(), settings):
        driver.set_light(LIT, 600)
    with MqttDevice(rig := talkative_rig(), settings):
        wait_until(driver.take_blackout)
        assert driver.set_light(LIT, 600) == rig.levels != DARK
