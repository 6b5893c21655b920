"""A file as people save it reads like the clean one, or the message says why not."""

import unicodedata

import pandas as pd
import pytest

from bpcore.errors import InputError
from tasks.io.tables import ReadOptions, read_table

HEADER = "id,weight,income,site,smoker,seen,arm\n"
BODY = (
    "007,61.5,1200,Zürich,true,2024-01-31,None\n"
    "008,,25000,Besançon,false,2024-02-01,heparin\n"
    "009,80.25,300,Zürich,true,2023-12-25,heparin\n"
    "010,72,4100,Zürich,false,2023-12-25,heparin\n"
)
CLEAN = HEADER + BODY
SEMICOLONS = CLEAN.replace(",", ";")


def dated(spelling):
    text = CLEAN
    for day in ("2024-01-31", "2024-02-01", "2023-12-25"):
        text = text.replace(day, pd.Timestamp(day).strftime(spelling))
    return text


SAME = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "cp1252": CLEAN.encode("cp1252"),
    "one stray byte": CLEAN.encode().replace("ç".encode(), b"\xe7"),
    "separate accents": unicodedata.normalize("NFD", CLEAN),
    "windows line ends": CLEAN.replace("\n", "\r\n") + "\x1a",
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "empty rows": CLEAN.replace("\n", "\n\n  \n,,,,,,\n"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "sep line": "sep=;\n" + SEMICOLONS,
    "decimal commas": SEMICOLONS.replace(".", ","),
    "thousands points": SEMICOLONS.replace(".", ",").replace("25000", "25.000"),
    "thousands spaces": SEMICOLONS.replace(".", ",").replace("25000", "25\xa0000"),
    "thousands commas": CLEAN.replace("25000", '"25,000"'),
    "exponent": CLEAN.replace("25000", "2.5E+04"),
    "stray spaces": CLEAN.replace(",", " , ").replace("Besançon ", '"Besançon"'),
    "case of a label": CLEAN.replace("heparin", "HEPARIN", 1).replace("true", "TRUE"),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "trailing separator in the body": HEADER + BODY.replace("\n", ",\n"),
    "title": "Registry export, March\n\n" + CLEAN,
    "padded title": "Registry export,,,,,,\nExported,2024-03-01,,,,,\n" + CLEAN,
    "comments": "# a, b, c, d, e, f, g, h\n" + CLEAN,
    "group names over the header": ",Body,Money,Place,Habit,,\n" + CLEAN,
    "units": HEADER + ",kg,EUR,,,,\n" + BODY,
    "total and footnote": CLEAN + "Total,213.75,30600,,,,\n\nSource: the registry\n",
    "repeated header": CLEAN.replace("009", HEADER + "009"),
    **{
        f"missing as {word}": CLEAN.replace("008,,", f"008,{word},")
        for word in ("NA", "n/a", "NULL", ".", "-", "#N/A", "NaN", "?")
    },
    **{
        f"dates as {spelling}": dated(spelling)
        for spelling in (
            *("%d/%m/%Y", "%m/%d/%Y", "%m/%d/%y", "%d.%m.%Y", "%Y/%m/%d", "%d %b %Y"),
            *("%d%b%Y:00:00:00", '"%B %d, %Y"', "%m/%d/%Y 12:00 AM", "%Y-%m-%dT01:00+01:00"),
        )
    },
}


@pytest.mark.parametrize("change", ["none", *SAME])
def test_a_saved_file_reads_like_the_clean_one(change, saved):
    table = read_table(saved(SAME.get(change, CLEAN)))
    assert table.problems == {}
    assert table.frame.fillna({"weight": -1}).to_dict("list") == {
        "id": ["007", "008", "009", "010"],
        "weight": [61.5, -1, 80.25, 72],
        "income": [1200, 25000, 300, 4100],
        "site": ["Zürich", "Besançon", "Zürich", "Zürich"],
        "smoker": [True, False, True, False],
        "seen": list(pd.to_datetime(["2024-01-31", "2024-02-01", "2023-12-25", "2023-12-25"])),
        "arm": ["None", "heparin", "heparin", "heparin"],
    }


@pytest.mark.parametrize(
    ("change", "note"),
    [
        ("cp1252", "read as cp1252"),
        ("title", "column names were taken from row 3"),
        ("units", "Row 2 describes the columns"),
        ("total and footnote", "Row 6 is a total"),
        ("decimal commas", "decimal marks in 'weight'"),
        ("dates as %d/%m/%Y", "day first in 'seen'"),
    ],
)
def test_what_was_guessed_or_skipped_is_said(change, note, saved):
    assert note in " ".join(read_table(saved(SAME[change])).notes)


def test_rows_keep_their_numbers_in_the_file(saved):
    assert read_table(saved('Title\n\na,b,c\n1,"x\ny",2\n\n3,z,4\n')).frame.index.tolist() == [4, 7]


@pytest.mark.parametrize(
    ("encoding", "words"),
    [
        ("cp1251", ["Москва", "Новосибирск", "Екатеринбург"]),
        ("cp932", ["東京都", "ひらがな", "カタカナ"]),
    ],
)
def test_other_scripts_are_recognised(encoding, words, saved):
    text = "n,site\n" + "".join(f"1,{word}\n" for word in words)
    assert read_table(saved(text.encode(encoding))).frame["site"].tolist() == words


@pytest.mark.parametrize(
    ("text", "message", "options", "values"),
    [
        ("x;y\n1.234;a\n", "'1.234' on row 2 .* --decimal", {"decimal": ","}, [1234]),
        ("x;y\n1,234;a\n", "'1,234' on row 2 .* --decimal", {"decimal": ","}, [1.234]),
        ('x,y\n"1,234",a\n', "'1,234' on row 2 .* --decimal", {"decimal": "."}, [1234]),
        (
            "x\n01/02/2024\n",
            "'01/02/2024' on row 2 .* --date-order",
            {"date_order": "dmy"},
            [pd.Timestamp(2024, 2, 1)],
        ),
        ("x,y\nERR,a\n1,b\n2,c\n", "row 2 holds 'ERR'", {"missing": ["ERR"]}, [1, 2]),
        ("x\n1\n2\nERR\n", "row 4 holds 'ERR'.* --missing 'ERR'", {"missing": ["err"]}, [1, 2]),
        (
            "x\n1\n2\n3+\n",
            r"row 4 holds '3\+'.* --categorical",
            {"categorical": ["X"]},
            ["1", "2", "3+"],
        ),
        (
            "x\n2024-01-31\n2024-02-30\n",
            "dates in column 'x', but row 3 holds '2024-02-30'",
            {"missing": ["2024-02-30"]},
            [pd.Timestamp(2024, 1, 31)],
        ),
    ],
)
def test_doubt_names_the_cell_and_the_flag_that_settles_it(text, message, options, values, saved):
    with pytest.raises(InputError, match=message):
        raise read_table(saved(text)).problems["x"]
    settled = read_table(saved(text), ReadOptions(**options))
    assert settled.problems == {}
    assert settled.frame["x"].dropna().tolist() == values


@pytest.mark.parametrize(
    ("text", "options", "values"),
    [
        ("x,y\n1.234,a\n", {}, [1.234]),
        ("x;y\n1.234;0,5\n", {}, [1234]),
        ("x;y\n1.234;0.5\n", {}, [1.234]),
        ("x,y\n01/02/2024,25/02/2024\n", {}, [pd.Timestamp(2024, 2, 1)]),
        ("x\n1/31/55\n", {}, [pd.Timestamp(1955, 1, 31)]),
        ("x,y\n12%,a\n7.5 %,b\n", {}, [12, 7.5]),
        ('x,y\n"$1,200.50",a\n-$3,b\n', {}, [1200.5, -3]),
        ("x,y\n\N{MINUS SIGN}3,a\n+4,b\n", {}, [-3, 4]),
        ("x,y\n-99.0,a\n4,b\n", {"missing": ["-99"]}, [4]),
        ("x,y\nNone,a\n5.0,b\n10,c\n", {}, ["None", "5", "10"]),
        ("x,y\n+,a\n-,b\n", {}, ["+", "-"]),
        ("x,y\n12345678901234567890,a\n", {}, ["12345678901234567890"]),
        ("x,y\nTotal,1\nPartial,2\nTotal,3\n", {}, ["Total", "Partial", "Total"]),
        ("x,y,z\nfirst,NA,NA\nsecond,1,2\n", {}, ["first", "second"]),
        (",x,y\n0,a,b\n1,c,d\n", {}, ["a", "c"]),
        (",x\n0,50\n1,70\n", {}, [50, 70]),
        ("x\n50,5\n70,25\n", {}, [50.5, 70.25]),
        ("x,2019,2020\na,1,2\n", {}, ["a"]),
        ("#,x\n1,a\n2,b\n", {}, ["a", "b"]),
        ('"x"\t"y"\n"r1"\t5\t6\n"r2"\t7\t8\n', {}, [5, 7]),
        ("y x\n1  2\n", {"separator": "space"}, [2]),
        ("Made,today\nx,y\n1,2\n", {"header_row": 2}, [1]),
        ("x\nŁódź\n".encode("cp1250"), {"encoding": "cp1250"}, ["Łódź"]),
    ],
)
def test_values_that_are_easily_misread(text, options, values, saved):
    table = read_table(saved(text), ReadOptions(**options))
    assert table.problems == {}
    assert table.frame["x"].dropna().tolist() == values


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (CLEAN.replace("80.25", "80,25"), {}, "Row 4 has 8 fields, but the header has 7"),
        (CLEAN.replace("80.25,", ""), {}, "Row 4 has 6 fields.* cut short"),
        (CLEAN[:-20], {}, "Row 5 has 5 fields"),
        (CLEAN.replace("Besançon", '"Besançon'), {}, "quotation mark .* on row 3 is not closed"),
        (CLEAN.replace("None", '"None'), {}, "quotation mark .* on row 2 is not closed"),
        (CLEAN.encode("cp1252"), {"encoding": "utf-8"}, "not utf-8 text .* --encoding"),
        (CLEAN, {"encoding": "klingon"}, "'klingon' is not an encoding"),
        (CLEAN, {"header_row": 9}, "--header-row is 9"),
        (CLEAN, {"separator": "ab"}, "--separator must be one character"),
        (CLEAN, {"decimal": ";"}, "--decimal must be"),
        (CLEAN, {"date_order": "ydm"}, "--date-order must be"),
        (CLEAN, {"categorical": ["sites"]}, "Did you mean 'site'"),
        (BODY, {}, "no column 'arm'.* from row 1, are not its columns, give --header-row"),
        (CLEAN.replace(",", ":"), {}, "no column 'arm'.* give --separator"),
    ],
)
def test_a_broken_file_or_flag_is_refused_with_its_cause(text, options, message, saved):
    with pytest.raises(InputError, match=message):
        read_table(saved(text), ReadOptions(**options), needed=["arm"])


def test_text_columns_stay_as_written(saved):
    frame = read_table(saved("ID,x\n1.0,1\nNA,2\n1e3,3\n"), text_columns=["id"]).frame
    assert frame["ID"].tolist() == ["1.0", "NA", "1e3"]
