"""The compiled sketch on a simulated Uno, driven by the real serial driver."""

import contextlib
import random

import pytest
import serial

from drivers.interface import DARK, Levels
from drivers.serial.codec import GREETING, LineDecoder, encode
from tests.drivers.contract import LIT, LONG_LEASE_S, Bench, LinkContract, collect
from tests.drivers.firmware.board import BLUE_PIN, RED_PIN, Board, build
from tests.drivers.serial_peers import serial_driver
from tests.waiting import wait_until


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    return build(tmp_path_factory.mktemp("firmware"))


@pytest.fixture
def board(built):
    with contextlib.closing(Board(built)) as board:
        board.command("adc 0 1250")
        board.command("adc 1 4000")
        yield board


@pytest.fixture
def driver(board):
    with serial_driver(board.port) as driver:
        yield driver


@pytest.fixture
def exchange(board):
    """Sends raw bytes, and returns the answers to them."""
    decoder = LineDecoder()
    with serial.Serial(board.port, timeout=0) as port:

        def exchange(data):
            port.write(data + encode("HELLO"))
            bodies = []
            wait_until(lambda: bodies.extend(decoder.feed(port.read(999))) or GREETING in bodies)
            return [body for body in bodies if body != GREETING and not body.startswith("READ")]

        wait_until(lambda: board.command().time_ms > 50, "the boot")
        port.reset_input_buffer()
        yield exchange


def state_once_dark(board):
    wait_until(lambda: board.levels() == DARK, "darkness", timeout_s=60)
    return board.command()


class TestFirmware(LinkContract):
    @pytest.fixture
    def bench(self, board):
        quantities = frozenset({"od", "fluorescence"})
        return Bench(lambda: serial_driver(board.port), board.levels, quantities)


def test_boots_dark_with_timer_1_in_16_bit_fast_pwm(board, driver):
    state = board.command()
    assert (state.tccr1a, state.tccr1b, state.icr1) == (0b0000_0010, 0b0001_1001, 65534)
    assert state.ddrb & (BLUE_PIN | RED_PIN) == BLUE_PIN | RED_PIN
    assert board.levels() == DARK


def test_the_duty_is_exactly_the_level(board, driver):
    for blue, red in [(1, 65534), (915, 7662), (0, 1), (65535, 0), (256, 255)]:
        levels = Levels(blue / 65535, red / 65535)
        assert driver.set_light(levels, LONG_LEASE_S) == levels == board.levels()


@pytest.mark.parametrize("millis", [0, 2**32 - 1000], ids=["at boot", "across the rollover"])
def test_the_registers_go_to_zero_when_the_lease_ends(board, driver, millis):
    board.command(f"poke {board.address('timer0_millis')} {millis}")
    driver.set_light(LIT, ttl_s=2)
    state = state_once_dark(board)
    assert 1995 < state.lit_ms < 2900  # A repeat of the command starts the lease again.
    assert (state.ocr1a, state.ocr1b, state.tccr1a >> 4) == (0, 0, 0)


# In 32 bits, the first wraps to 704 ms if counted in milliseconds, and the second to 1 s.
@pytest.mark.parametrize("ttl_s", [4_294_968, 2**32 + 1])
def test_a_huge_lease_does_not_wrap_to_a_short_one(board, exchange, ttl_s):
    assert exchange(encode(f"SET 1 65535 65535 {ttl_s}")) == ["ACK 1 65535 65535"]
    start_ms = board.command().time_ms
    wait_until(lambda: board.command().time_ms > start_ms + 1200, "simulated time")
    assert board.levels() == (1, 1)


def test_a_lease_of_no_time_lights_nothing(board, exchange):
    assert exchange(encode("SET 7 100 100 0")) == ["ACK 7 0 0"]
    assert board.levels() == DARK


def test_bad_lines_light_nothing_and_the_next_good_one_is_obeyed(board, exchange):
    good = encode("SET 1 100 200 600")
    bodies = ["SET 1 65536 0 9", "SET 1 4294967297 0 9", "SET 1 -1 5 9", "SET 1 5 5", "SET"]
    bodies += ["SET 1 5 5 9 9", "SET 1 5 5 1.5", "SETT 1 5 5 9", "SET 1 5 5 " + "0" * 60 + "9"]
    for bad in [
        *map(encode, bodies),
        good.replace(b"100", b"101"),
        good.replace(b"\n", b"\0junk\n"),
        b"x" * 64 + good,
        random.Random(0).randbytes(600) + b"\n",
    ]:
        assert exchange(bad) == [], bad
        assert board.levels() == DARK
    assert exchange(good.replace(b"\n", b"\r\n")) == ["ACK 1 100 200"]


@pytest.mark.parametrize("fault", ["reset", "hang"])
def test_a_restart_is_dark_and_is_noticed(board, driver, fault):
    driver.set_light(LIT, LONG_LEASE_S)
    # The C library ends in an endless loop, from which only the watchdog leads out.
    command = "reset" if fault == "reset" else f"jump {board.address('__stop_program')}"
    lit_before_ms = board.command(command).lit_ms
    assert state_once_dark(board).lit_ms - lit_before_ms < 1200
    wait_until(driver.take_blackout, "the blackout")
    assert driver.set_light(LIT, LONG_LEASE_S) == board.levels() != DARK


def test_analog_inputs_arrive_as_counts(driver):
    values = {reading.quantity: reading.value for reading in collect(driver, lambda r: len(r) > 3)}
    assert values == pytest.approx({"od": 1023 * 1.25 / 5, "fluorescence": 1023 * 4 / 5}, abs=1)


def test_an_input_left_to_its_pull_up_is_not_reported(board, driver):
    assert board.command("adc 0 5000").portc & 0b11 == 0b11
    collect(driver, bool)  # from before the change, in part
    assert {reading.quantity for reading in collect(driver, bool)} == {"fluorescence"}
