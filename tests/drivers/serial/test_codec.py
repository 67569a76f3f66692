import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.serial.codec import GREETING, MAX_LINE_BYTES, LineDecoder, encode
from drivers.serial.messages import MAX_TTL_S, Ack, Hello, Read, Set, parse

seeded = settings(derandomize=True, deadline=None, max_examples=200)
printable = st.characters(min_codepoint=32, max_codepoint=126)
bodies = st.text(printable, min_size=1, max_size=60)
levels = st.integers(0, 65535)
pieces = st.one_of(
    st.binary(max_size=40),
    bodies.map(encode),
    st.sampled_from([b"\n", b"\r", b"*", b"x" * 500, encode(GREETING)]),
)
streams = st.lists(pieces, max_size=12).map(b"".join)


def decode(data):
    return LineDecoder().feed(data)


def test_the_checksum_is_crc_16_xmodem():
    assert encode("123456789") == b"123456789*31C3\n"  # the algorithm's published check value


@pytest.mark.parametrize(
    "line", [b"123456789*31c3\n", b"123456789\n", b"123456789*31C3 \n", b"*0000\n", b"\n"]
)
def test_a_line_without_its_exact_checksum_is_dropped(line):
    assert decode(line) == []


def test_a_carriage_return_may_precede_the_newline():
    assert decode(b"123456789*31C3\r\n") == ["123456789"]


def test_the_length_limit_is_exact():
    longest = "x" * (MAX_LINE_BYTES - len("*CCCC"))
    assert decode(encode(longest) + encode(longest + "x") + encode("ok")) == [longest, "ok"]


def test_an_endless_line_is_not_kept_and_its_end_is_no_line():
    decoder = LineDecoder()
    for _ in range(1000):
        assert decoder.feed(b"x" * 4096) == []
    assert len(decoder._unfinished) <= MAX_LINE_BYTES + 1
    assert decoder.feed(encode("ACK 1 2 3") + encode("ok")) == ["ok"]


@seeded
@given(streams, st.integers(1, 600))
def test_any_bytes_decode_the_same_however_they_are_split(data, size):
    decoder = LineDecoder()
    chunks = (data[start : start + size] for start in range(0, len(data), size))
    assert [body for chunk in chunks for body in decoder.feed(chunk)] == decode(data)


@seeded
@given(streams, bodies)
def test_any_bytes_invent_nothing_and_spoil_at_most_one_later_line(data, body):
    *earlier, last = decode(data + b"\n" + encode(body))
    assert last == body
    assert all(encode(found).rstrip() in data for found in earlier)


@seeded
@given(streams)
def test_a_greeting_is_found_behind_any_noise(noise):
    assert decode(noise + encode(GREETING))[-1] == GREETING


def test_no_flipped_bit_gets_through():
    line = encode("SET 17 915 7662 600")
    for bit in range(8 * len(line)):
        spoilt = (int.from_bytes(line) ^ 1 << bit).to_bytes(len(line))
        assert decode(spoilt) == []


@seeded
@given(
    st.builds(Set, levels, levels, levels, st.integers(0, MAX_TTL_S))
    | st.builds(Ack, levels, levels, levels)
    | st.builds(Hello, st.sampled_from(["", "optoloop 1"]))
    | st.floats(allow_nan=False, allow_infinity=False).map(lambda value: Read({"od": value}))
)
def test_a_message_survives_the_wire(message):
    assert [parse(body) for body in decode(encode(str(message)))] == [message]


@seeded
@given(
    st.sampled_from(["SET", "ACK", "READ", "HELLO"]),
    st.lists(st.integers(-9, 70000).map(str) | st.text(printable, max_size=9), max_size=5),
)
def test_any_body_parses_to_levels_in_range_or_to_none(verb, words):
    if isinstance(message := parse(" ".join([verb, *words])), Set | Ack):
        assert 0 <= min(message.blue, message.red) <= max(message.blue, message.red) <= 65535


@pytest.mark.parametrize(
    "body",
    ["ACK 1 2", "ACK 1 2 3 4", "ACK 1 65536 0", "ACK 1 -1 0", "SET 1 2 3 1.5", "NEWS 1", " "],
)
def test_a_malformed_body_is_no_message(body):
    assert parse(body) is None
