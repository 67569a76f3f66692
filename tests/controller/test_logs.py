import pytest
from numpy.testing import assert_allclose

from controller.errors import InputError
from controller.logs import read_log
from tests.controller.log_files import real_log, write_chi_bio, write_pioreactor


def table(folder, text):
    (path := folder / "log.csv").write_text(text)
    return read_log(path)


def test_a_pioreactor_export_is_put_in_order_of_time(tmp_path):
    log = read_log(write_pioreactor(tmp_path / "od.csv", [3600, 0, 1800], [0.3, 0.1, 0.2]))
    assert_allclose(log.readings["od"], [[0, 0.5, 1], [0.1, 0.2, 0.3]])
    assert log.light is None


def test_a_torn_last_line_is_not_taken_for_another_channel(tmp_path):
    path = write_pioreactor(tmp_path / "od.csv", [0, 5, 10], [0.1, 0.2, 0.3])
    path.write_text(path.read_text().removesuffix("2\n"))
    assert read_log(path).readings["od"].values.tolist() == [0.1, 0.2]


def test_units_of_one_export_are_never_mixed(tmp_path):
    path = write_pioreactor(tmp_path / "od.csv", [0, 5], [0.1, 0.2], units=("one", "two"))
    with pytest.raises(InputError, match="mixes the readings of pioreactor_unit 'one', 'two'"):
        read_log(path)
    assert_allclose(read_log(path, {"pioreactor_unit": "two"}).readings["od"].values, [0.2, 0.4])
    with pytest.raises(InputError, match="no row has the pioreactor_unit 'six'"):
        read_log(path, {"pioreactor_unit": "six"})
    with pytest.raises(InputError, match="cannot choose rows by 'unit'"):
        read_log(path, {"unit": "two"})


def test_a_chi_bios_led_targets_are_not_taken_for_light(tmp_path):
    log = read_log(write_chi_bio(tmp_path / "M0.csv", minutes=61))
    assert set(log.readings) == {"od", "fluorescence"}
    assert log.readings["od"].time_h[-1] == pytest.approx(1, abs=1e-3)
    assert log.light is None


def test_a_labs_table_may_leave_cells_blank(tmp_path):
    header = "Time (h),b1,Total (g/L),Blue (W/m²),Red (µW/cm²)\n"
    log = table(tmp_path, header + "0,3,7,,\n1,,7.5,0.2,1\n2,NA,8,,\n3,3.5,,,0\n")
    assert_allclose(log.readings["b1"], [[0, 3], [3, 3.5]])
    assert_allclose(log.readings["total"], [[0, 1, 2], [7, 7.5, 8]])
    assert log.light.time_h.tolist() == [1, 3]
    assert log.light.values.tolist() == [[0.2, 1], [0.2, 0]]


def test_a_labs_table_may_give_clock_times(tmp_path):
    log = table(tmp_path, "timestamp,od\n2025-03-01 23:00,0.1\n2025-03-02 00:30,0.2\n")
    assert log.readings["od"].time_h.tolist() == [0, 1.5]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time_h,b1,b1_measured\n0,3,3\n", "both b1 and b1_measured"),
        ("time_h,b1,blue_w_m2\n0,3,1\n", "no column red_uw_cm2"),
        ("time_h,b1,blue_w_m2,red_uw_cm2\n0,3,1,-1\n", "line 2, column red_uw_cm2: -1 is negative"),
        ("time_h,fraction\n0,45\n", "not a percentage"),
        ("time_h,b1\n0,\n", "holds no readings"),
        ("time_h,weight\n0,1\n", "no column among b1_measured"),
        ("time_h,b1\n0,3\n86400,3\n", "check their unit"),
        ("exp_time,od_measured,FP1_emit1\n60,1,0\n0,1,0\n", "line 3: exp_time starts again"),
    ],
)
def test_a_log_that_could_be_misread_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        table(tmp_path, text)


@pytest.mark.parametrize(
    ("name", "count", "hours"),
    [
        ("chibio_coculture_240908_M0.csv", 5131, 85.6),
        ("chibio_fluorescence_M0.csv", 18, 0.3),
        ("pioreactor_od_first3600.csv", 3600, 5.0),
    ],
)
def test_real_logs_are_read_whole(name, count, hours):
    od = read_log(real_log(name)).readings["od"]
    assert len(od.values) == count
    assert od.time_h[-1] == pytest.approx(hours, abs=0.1)
