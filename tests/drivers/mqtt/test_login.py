import shutil
import subprocess

import pytest

from drivers.emulator.broker import EmbeddedBroker
from drivers.emulator.mqtt import MqttDevice
from drivers.interface import LinkError
from drivers.mqtt import claim
from drivers.mqtt.driver import MqttDriver
from drivers.mqtt.settings import MqttSettings
from tests.brokers import HOST, Mosquitto
from tests.drivers.contract import LIT, collect, talkative_rig
from tests.waiting import require

PASSWORD = "correct hörse"


def run(tool, *arguments):
    require(shutil.which(tool), tool)
    subprocess.run([tool, *arguments], check=True, capture_output=True)


def works(**fields):
    settings, rig = MqttSettings(**fields), talkative_rig()
    with MqttDevice(rig, settings), MqttDriver(settings) as driver:
        return collect(driver, bool) and driver.set_light(LIT, 600) == rig.levels


def refusal(**fields):
    with pytest.raises(LinkError) as raised:
        MqttDriver(MqttSettings(**fields)).open()
    return str(raised.value)


@pytest.fixture
def guarded(tmp_path):
    """Settings for a broker whose one user may use the default topic and no other."""
    run("mosquitto_passwd", "-b", "-c", tmp_path / "users", "lab", PASSWORD)
    (tmp_path / "rights").write_text("user lab\ntopic readwrite optoloop/#\n")
    config = f"password_file {tmp_path / 'users'}", f"acl_file {tmp_path / 'rights'}"
    with Mosquitto(tmp_path, *config) as broker:
        yield {**broker.address, "username": "lab"}


def test_a_password_comes_from_the_environment_or_a_file(guarded, tmp_path, monkeypatch):
    monkeypatch.setenv("LAB_PASSWORD", PASSWORD)
    (tmp_path / "secret").write_bytes(f"{PASSWORD}\r\n".encode("utf-8-sig"))
    assert works(**guarded, password_env="LAB_PASSWORD")
    assert works(**guarded, password_file=tmp_path / "secret")


def test_a_wrong_password_is_named_as_the_cause_and_not_shown(guarded, monkeypatch, caplog):
    caplog.set_level("DEBUG")
    monkeypatch.setenv("LAB_PASSWORD", "hunter2")
    message = refusal(**guarded, password_env="LAB_PASSWORD")
    assert "refused the login" in message
    assert "hunter2" not in message + caplog.text


def test_a_topic_that_the_user_may_not_use(guarded, monkeypatch):
    monkeypatch.setattr(claim, "ANSWER_TIMEOUT_S", 0.3)
    monkeypatch.setenv("LAB_PASSWORD", PASSWORD)
    message = refusal(**guarded, password_env="LAB_PASSWORD", topic="theirs")
    assert "read and write theirs/#" in message


@pytest.mark.parametrize(
    ("content", "cause"),
    [(None, "No such file"), (b"\n", "no password"), (b"\xff", "UTF-8"), (b"x" * 5000, "4096")],
    ids=["missing", "empty", "binary", "long"],
)
def test_an_unusable_password_file(broker, tmp_path, content, cause):
    if content:
        (tmp_path / "secret").write_bytes(content)
    assert cause in refusal(**broker.address, username="lab", password_file=tmp_path / "secret")


def test_a_password_put_in_place_of_its_variable_is_not_shown(broker):
    message = refusal(**broker.address, username="lab", password_env="hunter2")
    assert "password_env" in message
    assert "hunter2" not in message


def certify(folder, name, subject):
    """A self-signed certificate, and the lines that make Mosquitto use it."""
    certificate, key = folder / f"{name}.pem", folder / f"{name}.key"
    options = "req -x509 -nodes -days 2 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1"
    names = "-subj", f"/CN={name}", "-addext", f"subjectAltName={subject}"
    run("openssl", *options.split(), *names, "-keyout", key, "-out", certificate)
    return certificate, ["allow_anonymous true", f"certfile {certificate}", f"keyfile {key}"]


def test_tls_works_only_with_a_trusted_certificate(tmp_path):
    certificate, config = certify(tmp_path, "ours", f"IP:{HOST}")
    other, _ = certify(tmp_path, "other", f"IP:{HOST}")
    with Mosquitto(tmp_path, *config) as broker:
        assert works(**broker.address, tls=True, ca_file=certificate)
        assert "is not trusted" in refusal(**broker.address, tls=True)
        assert "is not trusted" in refusal(**broker.address, tls=True, ca_file=other)
        assert "check port and tls" in refusal(**broker.address)


def test_tls_checks_the_name(tmp_path):
    certificate, config = certify(tmp_path, "elsewhere", "DNS:elsewhere.invalid")
    with Mosquitto(tmp_path, *config) as broker:
        assert "mismatch" in refusal(**broker.address, tls=True, ca_file=certificate)


def test_tls_is_never_dropped_for_a_plain_broker(broker):
    assert "tls" in refusal(**broker.address, tls=True)


def test_an_unusable_ca_file(broker, tmp_path):
    fields = {**broker.address, "tls": True, "ca_file": tmp_path / "ca.pem"}
    assert "ca.pem: No such file" in refusal(**fields)
    (tmp_path / "ca.pem").write_text("hello")
    assert "ca.pem: it holds no PEM certificate" in refusal(**fields)


def test_a_failed_open_leaves_the_topic_free(broker, driver):
    broker.stop()
    assert f"cannot reach the broker at {HOST}" in refusal(**broker.address, topic="lab")
    broker.start()
    driver.open()
    assert driver.connected


def test_the_embedded_broker_picks_a_port_and_refuses_a_taken_one():
    with EmbeddedBroker() as broker:
        assert works(host=broker.host, port=broker.port)
        with pytest.raises(LinkError, match=f"port {broker.port}"), EmbeddedBroker(broker.port):
            pass
