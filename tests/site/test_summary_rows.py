import pytest

from wayfix import InputError
from wayfix.tools.describe import describe

TABLE = "id,x,y\na,1.26,2\nb,4,8.5\nc,7,3\n"


def count(tmp_path, text, name="beacons.csv"):
    (tmp_path / name).write_text(text, encoding="utf-8")
    return describe(tmp_path / name)["count"]


@pytest.mark.parametrize("name", ["beacons.csv", "landmarks.csv"])
@pytest.mark.parametrize(
    "below",
    [
        "Total,12.3,13.5",
        "TOTAL:,3,3",
        "Total,99,99",
        "Total,,",
        "Total,3",
        "Total: 3 beacons",
        "Grand Total,12.26,13.5",
        "Totals,=SUM(B2:B4),=SUM(C2:C4)",
        "Summe,12.26,13.5",
        "合計,12.26,13.5",
        ",12.26,13.5",
        "Total,99,99\nAverage,4.09,4.5\nMin,1.26,2\nMax,7,8.5\nMedian,4,3\nCount,3,3",
    ],
)
def test_a_summary_is_no_place(tmp_path, caplog, name, below):
    assert count(tmp_path, f"{TABLE}{below}\n", name) == 3
    assert "line 5" in caplog.text


def test_subtotals(tmp_path):
    assert count(tmp_path, TABLE + "Hall total,12.26,13.5\nd,1,1\ne,2,2\nYard total,3,3\nTotal,15.26,16.5\n") == 5


def test_a_label_in_another_column_and_decimal_commas(tmp_path):
    assert count(tmp_path, "room;id;x;y;radius\nhall;a;1,5;2;1\nhall;b;3;4;1\nTotal;;4,5;6;0\n") == 2


@pytest.mark.parametrize("below", ["Max,2,5", "total station,2,5", "sum3,2,5", "d,12.26,13.5", "Total,2,5\nd,0,0"])
def test_a_place_that_only_resembles_one_is_kept(tmp_path, caplog, below):
    assert count(tmp_path, f"{TABLE}{below}\n") == 3 + len(below.splitlines())
    assert not caplog.text


@pytest.mark.parametrize(("below", "message"), [("d,,", "x is missing"), ("Max,2,", "y is missing"), (",2,5", "id is")])
def test_a_place_with_a_gap_is_still_a_mistake(tmp_path, below, message):
    with pytest.raises(InputError, match=message):
        count(tmp_path, f"{TABLE}{below}\n")
