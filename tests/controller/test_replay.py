import numpy as np
import pytest
from numpy.testing import assert_allclose

from controller.commands.replay import replay
from controller.errors import InputError
from controller.files.table import read_table
from controller.logs import read_log
from tests.controller.log_files import real_log, write_chi_bio, write_pioreactor


@pytest.fixture
def replayed(tmp_path, capsys):
    def run(log, config=None, **options):
        if config:
            (tmp_path / "bench.toml").write_text(config)
        replay(log, config and tmp_path / "bench.toml", out=tmp_path / "out.csv", **options)
        names = ("time_h", "b1_estimate", "b2_estimate", "total_estimate")
        table = read_table(tmp_path / "out.csv", names)
        return " ".join(capsys.readouterr().out.split()), *map(table.numbers, names)

    return run


def test_rate_noise_gaps_and_spikes_are_reported(tmp_path, replayed):
    seconds = np.r_[0:7200:5, 9000:14400:5]
    noise = 0.01 * np.random.default_rng(1).normal(size=len(seconds))
    od = 0.2 * np.exp(0.2 * seconds / 3600 + noise)
    od[[365, 725]] *= 10
    od[900] = 99999
    text, time_h, _, _, total = replayed(write_pioreactor(tmp_path / "od.csv", seconds, od))
    assert "2,520 readings rate one every 5 s" in text
    assert "noise 1.0%" in text
    assert "gaps 1, the longest 30.1 min from 2.00 h" in text
    assert "rejected 2 (0.1%) as spikes in total, at 0.51, 1.01 h; 1 as impossible" in text
    assert "Assumed that OD is total biomass" in text
    assert "cannot tell the strains apart" in text
    assert_allclose(total, 0.2 * np.exp(0.2 * time_h), rtol=0.03)


def test_a_configs_calibration_is_applied(tmp_path, replayed):
    config = """
        [plant]
        kind = "serial"
        [sensors.od]
        g_l_per_unit = 20
        valid = [0, 0.2]
        [sensors.fluorescence]
        strain = 1
        g_l_per_unit = 20
        offset = 0.12
        noise = 0.006
    """
    text, _, b1, _, total = replayed(write_chi_bio(tmp_path / "M0.csv"), config)
    assert (b1[-1], total[-1]) == pytest.approx((1, 2 * np.e), rel=0.05)
    assert "outside the valid range" in text
    assert "Assumed that OD" not in text
    assert "cannot tell" not in text


def test_a_tables_light_carries_the_estimate_between_readings(tmp_path, replayed):
    (log := tmp_path / "dark.csv").write_text(
        "time_h,b1,b2,blue_w_m2,red_uw_cm2\n100,3,4,0,0\n110,0.67,0.89,,\n"
    )
    _, time_h, b1, *_ = replayed(log)
    assert_allclose(b1, 3 * np.exp(-0.15 * (time_h - 100)), rtol=0.03)


def test_one_unit_is_picked_from_an_export(tmp_path, replayed):
    log = write_pioreactor(tmp_path / "od.csv", range(0, 600, 5), [0.2] * 120, ("one", "two"))
    assert replayed(log, only=["pioreactor_unit=two"])[-1][-1] == pytest.approx(0.4, rel=0.02)


def test_bad_input_is_refused_and_the_log_is_kept(tmp_path, replayed):
    log = write_chi_bio(tmp_path / "M0.csv", minutes=5)
    before = log.read_bytes()
    with pytest.raises(InputError, match="is also an input"):
        replay(log, out=log)
    with pytest.raises(InputError, match="sensor: unknown key"):
        replayed(log, "[sensor.od]\nnoise = 0.1")
    with pytest.raises(InputError, match="COLUMN=VALUE"):
        replay(log, only=["two"])
    assert log.read_bytes() == before


@pytest.mark.parametrize(
    ("name", "from_h"),
    [("pioreactor_od_first3600.csv", 0.2), ("chibio_coculture_240908_M0.csv", 5)],
)
def test_the_estimate_follows_a_real_cultures_growth(replayed, name, from_h):
    _, time_h, _, _, total = replayed(real_log(name))
    od = read_log(real_log(name)).readings["od"]
    nearby = [np.median(od.values[np.abs(od.time_h - now_h) < 0.1]) for now_h in time_h]
    assert np.percentile(np.abs(total / nearby - 1)[time_h >= from_h], 95) < 0.02


def test_a_real_log_of_minutes_replays(replayed):
    assert "od: 18 readings" in replayed(real_log("chibio_fluorescence_M0.csv"))[0]
