import pytest

from drivers.serial.watch import ANSWER_S, MAX_UNANSWERED, QUIET_S, Watch


@pytest.fixture
def watch():
    watch = Watch(0)
    assert watch.hellos_due(0) == 1
    watch.hear_greeting(0)
    return watch


def test_a_talking_device_is_asked_nothing(watch):
    for second in range(100):
        watch.hear(second)
        assert watch.hellos_due(second + 0.9) == 0


def test_an_unasked_greeting_is_a_boot(watch):
    assert watch.hear_greeting(1)


@pytest.mark.parametrize(("greetings", "booted"), [(0, False), (1, True), (2, False), (3, True)])
def test_a_quiet_device_that_is_running_answers_exactly_twice(watch, greetings, booted):
    assert watch.hellos_due(QUIET_S) == 2
    signs = [watch.hear_greeting(QUIET_S + 0.1) for _ in range(greetings)]
    assert any([*signs, watch.missed_an_answer(QUIET_S + ANSWER_S)]) == booted


def test_a_greeting_after_an_unanswered_question_is_a_boot(watch):
    watch.hellos_due(QUIET_S)
    watch.missed_an_answer(QUIET_S + ANSWER_S)
    assert watch.hellos_due(QUIET_S + ANSWER_S) == 1
    assert watch.hear_greeting(QUIET_S + ANSWER_S)


def test_a_host_that_slept_still_asks_every_round_before_giving_up(watch):
    for index in range(MAX_UNANSWERED + 1):
        assert not watch.silent
        assert watch.hellos_due(86400 + index * ANSWER_S)
    assert watch.silent
