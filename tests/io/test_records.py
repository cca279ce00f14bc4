import numpy as np
import pytest

import bilincontrol as bc

CLEAN = "time,u[0],y[0]\n0,1,0.25\n0.5,-1,\n1,0,1234.5\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def read(tmp_path, text, code="utf-8", **options):
    (tmp_path / "log.csv").write_bytes(text.encode(code))
    return bc.read_record(tmp_path / "log.csv", **options)


def stamped(*stamps):
    return "Timestamp,u[0],y[0]\n{},1,0.25\n{},-1,NaN\n{},0,1234.5\n".format(*stamps)


@pytest.mark.parametrize(
    ("text", "code"),
    [
        (CLEAN, "utf-8-sig"),
        (CLEAN.replace("\n", "\r\n"), "utf-16"),
        (CLEAN, "utf-16-be"),
        (CLEAN.replace(",", "\t"), "utf-8"),
        ("Pr\u00fcfstand 3, Lauf 7;;\nRate;2\n\n" + EUROPEAN.replace("\n", "\n;;\n"), "cp1252"),
        ("sep=;\n" + EUROPEAN.replace("1234", "1.234"), "utf-8"),
        (CLEAN.replace("1234.5", '"1,234.5"'), "utf-8"),
        ("t [ms],u[0] (-),y[0] (\u00b5m)\n0,1,.25\n500,\u22121,#N/A\n1000,0,1.2345E3\n", "utf-8"),
        (CLEAN.replace("y[0]\n", "y[0]\ns,-,m\n"), "utf-8"),
        ("# " + CLEAN.replace(",", ", "), "utf-8"),
        (",time,u[0],y[0],note\n0,0,1,0.25,ok\n1,0.5,-1,,lost\n2,1,0,1234.5,ok\n", "utf-8"),
        (stamped("2024-03-31T01:59:59.5+01:00", "2024-03-31T03:00:00+02:00", "2024-03-31T03:00:00.5+02:00"), "utf-8"),
        (stamped("31.01.2024 23:59:59.5", "01.02.2024 00:00:00", "01.02.2024 00:00:00.5"), "utf-8"),
        (stamped("12:00:00", "12:00:00.5", "12:00:01"), "utf-8"),
    ],
)
def test_as_people_save_it(text, code, tmp_path):
    record = read(tmp_path, text, code)
    np.testing.assert_array_equal(record.index, [0, 0.5, 1])
    np.testing.assert_array_equal(record[["u[0]", "y[0]"]], [[1, 0.25], [-1, np.nan], [0, 1234.5]])


@pytest.mark.parametrize(
    ("text", "match"),
    [
        ("t;y\n0;1,234\n1;2,500\n", "Line 2.*decimal="),
        ("t;y\n0;1,5\n1;2.5\n", "decimal comma"),
        ("t,y\n0,1\n1,5,2\n", "Line 3"),
        (CLEAN.replace("-1", "ERR"), "Line 3.*'ERR'"),
        (CLEAN + "0.7,1,1\n", "not later"),
        (CLEAN + "mean,1,1\n", "Line 5"),
        (stamped("01/02/2024 00:00", "01/03/2024 00:00", "01/04/2024 00:00"), "dayfirst="),
        ("0,1\n1,2\n", "header"),
        ("a,b\n0,1\n1,2\n", "time="),
        ("t,y,y\n0,1,2\n", "repeats"),
        ("t (weeks),y\n0,1\n", "unit"),
        ("time,y\n45365.41,1\n45365.42,2\n", "time_unit="),
        (CLEAN + "#DIV/0!,1,1\n", "Line 5"),
        ("", "header"),
    ],
)
def test_ambiguity_is_named(text, match, tmp_path):
    with pytest.raises(bc.FileFormatError, match=match):
        read(tmp_path, text)


def test_options_settle_it(tmp_path):
    assert read(tmp_path, "a;y (m)\n0;1,234\n", time="a", decimal=",")["y"].tolist() == [1.234]
    assert read(tmp_path, "t,y\n01/02/2024,1\n02/02/2024,1\n", dayfirst=True).index[1] == 86400
