import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from tl1cli.batch.records.table import csv_cell, read_csv, write_csv
from tl1cli.errors import UsageError

COLUMNS = {"file": str, "mu": float, "steps": int, "converged": bool}
ROW = {"file": "é.png", "mu": 2.5, "steps": 7, "converged": True}


@given(
    name=st.text(st.sampled_from("a=+-@'\",;\t\r\n é")).map(lambda text: text + ".png"),
    mu=st.none() | st.floats(allow_nan=False),
)
@example(name="'=a\r.png", mu=-1.0)
def test_rows_survive_a_round_trip_and_never_start_a_formula(tmp_path_factory, name, mu):
    path = tmp_path_factory.getbasetemp() / "round-trip.csv"
    rows = [{**ROW, "file": name, "mu": mu}]
    write_csv(path, COLUMNS, rows)
    assert read_csv(path, COLUMNS) == rows
    assert not csv_cell(name).lstrip().startswith(("=", "+", "-", "@"))


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("file;mu;steps;converged\r\né.png;2,5;7;TRUE\r\n;;;\r\n", "utf-8-sig"),
        ("file\tmu\tsteps\tconverged\r\né.png\t2.5\t7\ttrue\r\n", "utf-16"),
        ("file, mu, steps, converged\né.png, 2.5, 7, true", "utf-8"),
        ("My results,,,,\n\nMu,File,Steps,Converged,\n2.50E+00,é.png,7.0,1,\n", "utf-8"),
    ],
)
def test_a_spreadsheet_s_copy_reads_the_same(tmp_path, text, encoding):
    path = tmp_path / "m.csv"
    path.write_bytes(text.encode(encoding))
    assert read_csv(path, COLUMNS) == [ROW]


def test_a_number_within_text_does_not_decide_the_decimal_mark(tmp_path):
    path = tmp_path / "m.csv"
    path.write_text("file;mu;steps;converged\nstrength=1.5;2,5;7;true")
    assert read_csv(path, COLUMNS)[0]["mu"] == 2.5


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("file,mu,steps,converged\na,lots,7,true", "line 2: 'lots' is not a valid mu"),
        ("file,mu,steps,converged,note\na,1,7,true,keep", "unknown column 'note'"),
        ('file,mu,steps,converged\n"a,1,7,true', "line 2"),
        ('file,mu,steps,converged\na,2.5,7,true\nb,"1,250",7,true', "'1,250' is not a valid mu"),
        ("name,size\na,1", "no line has the columns"),
    ],
)
def test_what_would_be_lost_is_refused(tmp_path, text, cause):
    path = tmp_path / "m.csv"
    path.write_text(text)
    with pytest.raises(UsageError, match=cause):
        read_csv(path, COLUMNS)
