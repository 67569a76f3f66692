import codecs
import gzip
import zipfile
from datetime import UTC, datetime

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.errors import InputError
from controller.files.table import SMALL, Layout, read_log_table, read_table

NAMES = ("time_h", "b1", "b2")
PLAIN = "time_h,b1,b2\n0,3,4\n12.5,2.25,5.125\n"
VALUES = [[0, 12.5], [3, 2.25], [4, 5.125]]


def write(folder, content):
    path = folder / "table.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def columns(path):
    table = read_table(path, NAMES)
    return [table.numbers(name).tolist() for name in NAMES]


def workbook(folder, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path := folder / "table.xlsx")
    return path


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.rstrip(),
        PLAIN.replace("\n", "\r"),
        PLAIN.replace("\n", "\r\n") + "\x1a",
        PLAIN + "\0" * 300_000,
        PLAIN.replace("3,4", "3\0\0,4\0"),
        codecs.BOM_UTF8 + PLAIN.encode(),
        PLAIN.replace(",", "\t").encode("utf-16"),
        PLAIN.encode("utf-16-be"),
        ("Kultur für März, 37 °C\n\n" + PLAIN).encode("cp1252"),
        "sep=;\n" + PLAIN.replace(",", ";").replace(".", ","),
        'time_h,b1,b2\n0,3,4\n"12,5","2,25","5,125"\n',
        "time_h  b1    b2\n  0     3     4 \n12.5  2.25  5.125\n",
        'B2 [g/L], note, Time (h), b1\n4,"two\nlines",0,3\n,,,\n# later\n5.125,,12.5,2.25,\n',
        "time_h,b1,b2\n0,3,4\ntime_h,b1,b2\n1.25E+01,2.25,5.125\n",
    ],
    ids=lambda content: repr(content[:24]),
)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, content):
    assert columns(write(tmp_path, content)) == VALUES


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('time_h,b1,b2\n"1,200",3,4\n', "line 2, column time_h: '1,200' is ambiguous"),
        ('time_h,b1,b2\n"1,200",3.5,4\n', "line 2, column time_h: '1,200' is ambiguous"),
        ("time_h;b1;b2\n1.200;3,5;4\n", "line 2, column time_h: '1.200' is ambiguous"),
        ("time_h;b1;b2\n1.200;3;4\n", "line 2, column time_h: '1.200' is ambiguous"),
        ("time_h,b1,b2\n0,3,5,4,5\n", "line 2: 5 cells under a header of 3"),
        ("time_h,b1,B1,b2\n0,3,3,4\n", "more than one column is called b1"),
        ("time_h,b1 (mg/L),b2\n0,3,4\n", "no column b1"),
        ("title\n\ntime_h,b1,b2\n\n0,three,4\n", "line 5, column b1: 'three' is not a number"),
        ("time_h,b1,b2\n#DIV/0!,3,4\n", "line 2, column time_h: '#DIV/0!' is not a number"),
        ("time_h,b1,b2\n0,1_0,4\n", "'1_0' is not a number"),
        ("time_h,b1,b2\n0,1e999,4\n", "line 2, column b1: inf is not finite"),
        ("time_h,b1,b2\n0,3,4\n1,3", "line 3, column b2: has no value"),
        ('time_h,b1,b2,note\n0,3,4,"oops\n1,3,4,\n', "line 2: a quotation mark is never closed"),
        ("time_h,b1,b2\n", "no rows"),
        ("", "no header row"),
        ("x" * 200_000, "line 1: longer than"),
        (PLAIN + "\n" * SMALL.lines, "longer than the limit"),
        (gzip.compress(PLAIN.encode(), mtime=0), "unpack it"),
        (b"PK\x03\x04 and no more", "not a readable xlsx"),
    ],
    ids=lambda value: repr(value[:30]),
)
def test_what_is_wrong_or_ambiguous_is_named(tmp_path, content, message):
    with pytest.raises(InputError, match=f"table.csv.*{message}"):
        columns(write(tmp_path, content))


def test_thousands_are_read_where_they_can_mean_nothing_else(tmp_path):
    path = write(tmp_path, "time_h;b1;b2\n1.200,5;1 200;1.200.000\n")
    assert columns(path) == [[1200.5], [1200], [1_200_000]]


def test_a_workbook_is_read_from_the_sheet_that_holds_the_table(tmp_path):
    rows = [["Run 4"], [], NAMES, [0, 3, 4], [12.5, "2,25", 5.125]]
    path = workbook(tmp_path, notes=[["hello"]], plan=rows)
    assert columns(path) == VALUES
    assert read_table(path, NAMES).lines.tolist() == [4, 5]
    with pytest.raises(InputError, match="'old', 'new'"):
        columns(workbook(tmp_path, old=rows, new=rows))


def test_files_past_the_limits_are_refused_unread(tmp_path):
    path = workbook(tmp_path, plan=[NAMES, [0, 3, 4]])
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/padding.xml", bytes(SMALL.unpacked_bytes))
    with pytest.raises(InputError, match="larger when unpacked than the limit of 100 MB"):
        columns(path)
    with write(tmp_path, PLAIN).open("ab") as file:
        file.truncate(SMALL.file_bytes + 1)
    with pytest.raises(InputError, match="larger than the limit of 20 MB"):
        columns(tmp_path / "table.csv")


@pytest.mark.parametrize(
    ("ending", "times"),
    [
        ("2,3,0.26091", [1, 2]),
        ("2,3", [1]),
        ("2,3,", [1, 2]),
        ("2,3,0.", [1]),
        ("2,3,0\0\0\0", [1]),
        ("2,3,0.2\0\0\0\0" + "3,3,0.26091\n", [1, 3]),
    ],
)
def test_a_log_loses_only_the_line_that_was_torn(tmp_path, ending, times):
    path = write(tmp_path, "time_h,b1,b2\n1,3,0.26062\n" + ending)
    assert read_log_table(path, [Layout(NAMES)]).numbers("time_h").tolist() == times


def moments(folder, *texts):
    path = write(folder, "at;od\n" + "".join(f"{text};1\n" for text in texts))
    return read_log_table(path, [Layout(("at", "od"), timestamps=("at",))]).numbers("at")


@pytest.mark.parametrize(
    "texts",
    [
        ["2024-02-01T13:30:00.000Z"],
        ["2024-02-01 14:30:00+01:00"],
        ["2024-02-01 13:30:00 UTC"],
        ["2024/02/01 13:30"],
        ["01.02.2024 13:30:00"],
        ["01/02/2024 13:30", "13/02/2024 00:00"],
        ["2/1/24 1:30:00 PM", "2/13/24 12:00:00 AM"],
    ],
)
def test_timestamps(tmp_path, texts):
    assert moments(tmp_path, *texts)[0] == datetime(2024, 2, 1, 13, 30, tzinfo=UTC).timestamp()


def test_a_date_that_could_be_in_two_months_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"line 2, column at: .* day or month first"):
        moments(tmp_path, "01/02/2024 13:30", "02/02/2024 13:30")


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.binary(max_size=60) | st.text('0123456789,.;"\n\r\0 e-#/:', max_size=60).map(str.encode))
def test_any_bytes_give_finite_numbers_or_a_message(tmp_path_factory, tail):
    path = write(tmp_path_factory.getbasetemp(), b"time_h,b1,b2\n" + tail)
    try:
        values = columns(path)
    except InputError:
        return
    assert np.isfinite(values).all()


@settings(derandomize=True, max_examples=100, deadline=None)
@given(
    st.lists(st.tuples(*[st.floats(-1e9, 1e9)] * 3), max_size=5),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ",")]),
    st.sampled_from(["utf-8-sig", "utf-16", "cp1252"]),
)
def test_numbers_come_back_as_written(tmp_path_factory, rows, marks, encoding):
    delimiter, decimal = marks
    rows = [*rows, (0.5, 0.5, 0.5)]
    lines = [delimiter.join(map(str, row)).replace(".", decimal) for row in [NAMES, *rows]]
    path = write(tmp_path_factory.getbasetemp(), "\n".join(lines).encode(encoding))
    assert columns(path) == np.transpose(rows).tolist()
