import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from drivers.emulator.rig import RawResponse, Rig
from drivers.interface import DARK, Levels
from sim_plant.culture import Culture
from sim_plant.parameters import Parameters
from sim_plant.scenarios import SCENARIOS
from tests.drivers.contract import LIT, talkative_rig
from tests.waiting import wait_until


def fast_rig(scenario, **options):
    culture = Culture(SCENARIOS[scenario], Parameters(), seed=0)
    return Rig(culture, Parameters().light_max, speed=36_000, **options)


def test_coarse_leds_round_to_their_steps():
    rig = talkative_rig(led_bits=8)
    assert rig.set_light(Levels(0.014, 0.001), 60) == rig.levels == (4 / 255, 0)


def test_raw_signals_follow_the_stated_response():
    response = RawResponse(
        od_per_g_l=2, od_offset=1, fluorescence_per_g_l=10, fluorescence_offset=5
    )
    assert response.convert({"b1": 3, "b2": 4}) == {"od": 15, "fluorescence": 35}
    assert response.convert({"total": 7, "fraction": 0.4}) == {"od": 15, "fraction": 0.4}


def test_leases_and_ages_are_in_real_seconds_at_any_speed():
    rig = fast_rig("cytometry")
    rig.set_light(Levels(0.014, 0.117), ttl_s=600)
    late = wait_until(lambda: [fields for fields in rig.take_messages() if "fraction" in fields])
    assert 1800 / 36_000 <= late[0]["age_s"] < 60
    assert rig.levels != DARK


def test_a_waiting_rig_keeps_its_culture_and_first_reading_for_the_first_command():
    rig = fast_rig("case2", wait_for_command=True)
    time.sleep(0.2)  # two plant hours
    assert rig.take_messages() == []
    assert rig.true_biomass_g_l() == pytest.approx((3, 4), rel=0.05)
    rig.set_light(LIT, 60)
    first = rig.take_messages()[0]
    assert (first["b1"], first["b2"]) == (3, 4)


def test_rigs_may_run_in_several_threads_at_once():
    def run(rig):
        return [rig.true_biomass_g_l() for _ in range(300)][-1]

    with ThreadPoolExecutor() as pool:
        for biomass in pool.map(run, [talkative_rig() for _ in range(4)]):
            assert biomass == pytest.approx((3, 4), rel=0.01)
