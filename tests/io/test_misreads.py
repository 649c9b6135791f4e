"""Files that could be misread in silence, and forms that other programs write."""

import datetime as dt
import io
import json
import re
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from helpers.files import saved, workbook
from openpyxl.worksheet.formula import ArrayFormula

pytestmark = pytest.mark.parametrize("backend", ["compiled"], indirect=True)
ONE_BATCH = "solve in --duration 1s --max-batches 1 --json"
DAY, MORNING = 86_400, dt.datetime(2024, 3, 20, 8)
MINUTE = dt.timedelta(minutes=1)


def edited(rows, change):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    change(book.active)
    return saved(book.save)


def patched(data, old, new):
    """Rewrite the first sheet's XML, as another writer would have left it."""
    with (
        zipfile.ZipFile(io.BytesIO(data)) as source,
        zipfile.ZipFile(out := io.BytesIO(), "w") as z,
    ):
        for name in source.namelist():
            text = source.read(name)
            z.writestr(name, re.sub(old, new, text) if name.endswith("sheet1.xml") else text)
    return out.getvalue()


def parquet(columns, **options):
    return saved(lambda out: pq.write_table(pa.table(columns), out, **options))


def hide_a_sheet(sheet):
    (other := sheet.parent.create_sheet("lookup")).append(["x"])
    other.sheet_state = "hidden"


def as_clock(sheet):
    for (cell,) in sheet["A2:A9"]:
        cell.number_format = "h:mm"


def ods(*cells):
    spaces = " ".join(
        f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"'
        for n in ("office", "table", "text")
    )
    cell = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'
    rows = "".join(f"<table:table-row>{cell.format(text)}</table:table-row>" for text in cells)
    with zipfile.ZipFile(out := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body><office:spreadsheet><table:table "
            f'table:name="log">{rows}</table:table></office:spreadsheet></office:body>'
            "</office:document-content>",
        )
    return out.getvalue()


FRAME = pd.DataFrame({"arrival": [MORNING, MORNING + 5 * MINUTE], "id": [7, 8]})
FORMULAS = edited([["t"], [10], ["=A2+10"], ["=A3+10"]], lambda sheet: None)
HIDDEN = edited(
    [["t"], ["08:00"], ["08:01"]], lambda s: setattr(s.row_dimensions[3], "hidden", True)
)
FAR = pa.array([MORNING + dt.timedelta(hours=1), dt.datetime(9999, 12, 31)], pa.timestamp("us"))
ORDERS = "order,t,due,qty,site\na,08:00,,2,N\nb,08:01,,-1,S\na,08:02,,3,N\nc,08:10,,10,\n"
STAMPS = "t\n2024-03-01 08:00+01:00\n2024-03-01 09:00+01:00\n2024-03-02 08:30+01:00\n"


def ids(value):
    return re.sub(r"\s", " ", value[:40]) if isinstance(value, str) else "-"


@pytest.mark.parametrize(
    ("data", "options", "wait", "notice"),
    [
        (
            workbook([["Date", "Time"], ["2024-03-20", 0.340277777777778], ["2024-03-21", 0.5]]),
            "",
            DAY + 13_800,
            "",
        ),
        ("Datum;Uhrzeit\n20.03.2024;08:00\n21.03.2024;08:00", "", DAY, ""),
        (
            "Date,Time\n2024-03-20,5\n2024-03-21,850",
            "--time-format '%Y-%m-%d %H%M'",
            DAY + 31_500,
            "",
        ),
        ("Date,Time\n2024-03-20,60\n2024-03-21,30", "--release Date+Time --unit s", DAY - 30, ""),
        (
            "y,m,d,hm\n2024,3,20,5\n2024,3,21,5",
            "--release y+m+d+hm --time-format '%Y %m %d %H%M'",
            DAY,
            "",
        ),
        ("Date,Time\n12-31,23:00\n01-01,01:00", "--time-format '%m-%d %H:%M'", 7200, "no year"),
        ("Date,Time\n02-28,08:00\n02-29,08:00", "--time-format '%m-%d %H:%M'", DAY, "2000"),
        ("t\n51:12.0\n52:54.5", "--time-format %M:%S.%f", 102.5, ""),
        ("Jour,t\n20 mars 2024,08:00\n20 mars 2024,08:05", "", 300, ""),
        ("Jour,t\n20 mars 2024,08:00\n21 mars 2024,08:05", "--release +t", 300, ""),
        ("t,tag,size,ages,v\n08:00,x,5 kg,10-20,1.2.3\n08:05,y,7 kg,20-30,1.2.4", "", 300, ""),
        ("born,at\n1950-01-01,08:00\n1990-01-01,08:05", "--release at", 300, ""),
        ("date,t\n2024-03-20,1710921600\n2024-03-21,1711008000", "--unit s", DAY, ""),
        ("t\n24/03/20 23:50\n24/03/21 00:05", "--date-order ymd", 900, ""),
        ("t\n24/03/20 23:50\n24/03/20 23:55", "", 300, "--date-order ymd"),
        ("t\n23:50\n00:05", "", DAY - 900, "--overnight"),
        ("t,due\n23:50,00:20\n00:02,\n23:59,\n00:05,00:10", "--overnight", 1440, ""),
        ('t\tnote\n08:00\t"frail\n08:01\t\n08:02\t5"\n', "", 180, ""),
        ('t\tnote\n"08:00"\t"Rush" order\n08:01\tx\n', "", 60, ""),
        ('t\tnote\n08:00\t"two\nlines"\n08:01\tx\n', "", 60, ""),
        (edited([["t"], [23 / 24], [1], [24.5 / 24]], as_clock), "", 7200, ""),
        (edited([["t"], ["08:00"], ["08:05"]], hide_a_sheet), "", 300, ""),
        (HIDDEN, "", 60, "1 hidden row(s) are read too: 3"),
        (patched(FORMULAS, rb"<v ?/>|<v></v>", b"<v>30</v>"), "--unit s", 20, ""),
        (workbook([["t"], ["08:00_x000D_"], ["08:01"]]), "", 60, ""),
        (ods("t", "08:00", "08:01"), "", 60, ""),
        (
            parquet({"t": FRAME["arrival"], "due": FAR}, use_deprecated_int96_timestamps=True),
            "",
            300,
            "",
        ),
        (
            parquet({"t": FRAME["arrival"], "until": pa.array([2**31 - 1, 0], pa.date32())}),
            "",
            300,
            "",
        ),
        (parquet({"t": pa.array(["08:00", "08:01"]).dictionary_encode()}), "", 60, ""),
        (parquet({"t": pa.array([0.1, 1.125], pa.float32())}), "--unit s", 1.025, ""),
        ("t\nWed Mar  6 08:00:00 2024\nWed Mar  6 08:05:00 2024", "", 300, ""),
        ("t\nTue Dec 31 23:59:00 CET 2024\nWed Jan  1 00:01:00 CET 2025", "", 120, ""),
        ("t\n[20/Mar/2024:08:00:00 +0000]\n[20/Mar/2024:09:05:00 +0100]", "", 300, ""),
        ("t\n20240301T0805Z\n20240301T080600.5Z", "", 60.5, ""),
        ("t\n2024-03-20 08:00:00 EST\n2024-03-20 08:05:00 EST", "", 300, ""),
        (
            "t\nSun Oct 27 2024 02:50:00 GMT+0200 (CEST)\nSun Oct 27 2024 02:10:00 GMT+0100 (CET)",
            "",
            1200,
            "",
        ),
        ("t\n2016-12-31T23:59:59Z\n2016-12-31T23:59:60Z", "", 1, ""),
        ("t,max_wait\n08:00,0 days 00:05:00\n08:01,PT4M\n08:05,P1DT2H", "", 540, ""),
        ("id  t\n a  08:00\n b  08:01\n", "", 60, ""),
        ('{"t": "2024-03-20T08:00:00+01:00"}\n{"t": "2024-03-20T08:00:00Z"}\n', "", 3600, ""),
        *(
            (FRAME.to_json(orient=way, date_format="iso"), "", 300, "")
            for way in ("columns", "index", "split", "table", "values")
        ),
        (ORDERS, "--where site=N", 120, "left out 2 of 4 rows"),
        (ORDERS, "--where site!=N", 540, "left out 2"),
        (ORDERS, "--where qty>0 --where 'qty <= 3.5' --count qty", 240, "left out 2"),
        (ORDERS, "--where t>=08:02", 480, "left out 2"),
        (ORDERS, "--where site= --where order>b", 0, "left out 3"),
        (STAMPS, "--where t=2024-03-01", 3600, "left out 1"),
        (STAMPS, "--where t<09:00", DAY + 1800, "left out 1"),
        (STAMPS, "--where t>2024-03-01T07:00Z", DAY - 1800, "left out 1"),
        (ORDERS, "--distinct order", 1140, "3 jobs of 4 rows"),
    ],
    ids=ids,
)
def test_the_right_value_is_read_and_written(data, options, wait, notice, flowbatch):
    for name in ("out.csv", "out.xlsx", "out.json"):
        result = flowbatch(f"{ONE_BATCH} {options} -o {name}", data)
        assert result.json["total_wait"] == wait
        assert notice in result.err if notice else not result.err
        assert flowbatch(f"verify {name} --duration 1s --json {options}").json["total_wait"] == wait


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ("Datum;Uhrzeit\n20. Mär 2024;08:00\n21. Mär 2024;08:00", "", "--release 'Datum+Uhrzeit'"),
        ("x,t\n20 août 2024,08:00\n21 août 2024,08:00", "--release t", "--release 'x+t'"),
        ("x,t\n2024年3月20日,08:00\n2024年3月21日,08:00", "", "--release 'x+t'"),
        ("x,t\n03-20,08:00\n03-21,08:00", "", "--time-format"),
        ("x,t\n20240320,08:00\n20240321,08:00", "", "--release 'x+t'"),
        ("month,day,t\n3,20,08:00\n3,21,08:00", "", "'day' their dates"),
        ("date,t\n45371,08:00\n45372,08:00", "", "--time-format"),
        ("Date,Time\n2024-03-20,850\n2024-03-21,905", "--unit min", "--time-format"),
        ("Date,t\n2024-03-20,3600\n2024-03-20,9000\n2024-03-21,7200", "--unit s", "'Date+t'"),
        ("Date,Time\n2024-03-20,850\n2024-03-21,905", "--time-format %H%M", "'Date+Time'"),
        ("t\n24/03/20 23:50\n24/03/21 00:05", "", "--date-order ymd"),
        (
            "t\n01/13/2024 08:00",
            "--time-format '%d/%m/%Y %H:%M'",
            "'01/13/2024 08:00'; make it fit",
        ),
        (
            "t\n8h05\n8h10",
            "",
            "'t' is '8h05'; give a time, or say how it is written with --time-format",
        ),
        ("t\nsoon\nlater", "--skip-bad-rows", "no row is readable"),
        ("t\n2024-11-03 01:30 EDT\n2024-11-03 01:10 EST", "", "several zones (EDT, EST)"),
        ("t\n08:00 a b\n08:01 c", "", "spaces"),
        ("t\n2024-01-01 08:00", "--overnight", "no dates"),
        ("t\n08:00", "--max-wait 1M", "'1M'"),
        (FORMULAS, "--unit s", "Row 3: 't' is '=A2+10'; this formula has no stored result"),
        (patched(FORMULAS, rb"<v ?/>|<v></v>", b"<v>0</v>"), "--unit s", "Row 3: 't' is '=A2+10'"),
        (
            workbook([["t", "due"], [1, ArrayFormula("B2:B3", "=A2:A3+9")], [2]]),
            "--unit s",
            "formula",
        ),
        (workbook([["t", "due"], ["08:00", "#REF!"]]), "", "'due' is '#REF!'"),
        (edited([["t"], [1]], lambda sheet: sheet.cell(10**6, 16_000, 1)), "", "limit"),
        (ORDERS, "--where site", "COLUMN=VALUE"),
        (ORDERS, "--where site=W", "No row is left"),
        (ORDERS, "--where qty>many", "give a number"),
        (ORDERS + "d,08:11,,x,N", "--where qty>0", "Row 6: 'qty' is 'x'"),
        (ORDERS, "--distinct site", "Row 5: 'site' is empty"),
        (ORDERS, "--distinct order --count qty", "does not go with"),
        (ORDERS, "--count qty", "--where"),
    ],
    ids=ids,
)
def test_a_doubt_stops_the_command(data, options, message, flowbatch):
    result = flowbatch(f"{ONE_BATCH} {options}", data)
    assert (result.status, result.out) == (2, "")
    assert message in result.err


def test_a_merged_deadline_holds_for_each_of_its_rows(flowbatch):
    rows = [["t", "due", "start"], ["08:00", "08:10", "08:00"], ["08:05", None, "09:00"]]
    result = flowbatch("verify in --duration 1min", edited(rows, lambda s: s.merge_cells("B2:B3")))
    assert (result.status, "row 3 starts at 09:00" in result.err) == (1, True)


def test_an_order_has_the_earliest_deadline_of_its_lines(flowbatch):
    data = "order,t,due\na,08:00,\na,08:00,08:05\nb,08:30,\n"
    assert (
        flowbatch("solve in --duration 1min --fewest --distinct order -o o.csv", data).status == 0
    )
    assert pd.read_csv("o.csv")["batch"].tolist() == [0, 0, 1]


def test_several_files_and_datasets_are_one_log(flowbatch):
    Path("a.csv").write_text("t,site\n08:00,N\n08:01,S\n")
    Path("b.json").write_text('[{"site": "N", "T": "08:05"}, {"site": "N", "T": "x"}]')
    assert "Row 2 of b.json: 't' is 'x'" in flowbatch("solve a.csv b.json --duration 1s").err
    rules = "--duration 1s --max-batches 1 --json"
    assert flowbatch(f"solve a.csv b.json {rules} --skip-bad-rows").json["total_wait"] == 540
    assert "twice" in flowbatch(f"solve a.csv ./a.csv {rules}").err
    assert "same columns" in flowbatch(f"solve a.csv in {rules}", "t\n08:00").err
    assert "overwrite" in flowbatch(f"solve a.csv b.json {rules} -o b.json").err
    FRAME.to_parquet("set", partition_cols=["id"])
    assert flowbatch(f"solve set {rules}").json["total_wait"] == 300
    assert flowbatch(f"solve set {rules} --where id=8").json["num_jobs"] == 1


def test_typed_cells_are_written_as_valid_json_and_exact_workbooks(flowbatch):
    times = pa.array([1, 1_000_001], pa.duration("us"))
    extra = {"x": pa.array([0.1, float("nan")], pa.float32()), "list": [[float("inf")], [1.5]]}
    data = parquet(
        {
            "t": times,
            **extra,
            "note": ["_x000D_", "a\rb"],
            "end": pa.array([2**31 - 1, 0], pa.date32()),
        }
    )
    flowbatch(f"{ONE_BATCH} --release +t -o o.json", data)
    rows = json.loads(Path("o.json").read_text(), parse_constant=pytest.fail)
    assert [(row["x"], row["list"], row["wait"]) for row in rows] == [
        (0.1, [None], 1),
        (None, [1.5], 0),
    ]
    flowbatch(f"{ONE_BATCH} --release +t -o o.xlsx")
    assert (
        flowbatch("verify o.xlsx --release +t --duration 1s --json -o again.json").json[
            "total_wait"
        ]
        == 1
    )
    assert [row["note"] for row in json.loads(Path("again.json").read_text())] == [
        "_x000D_",
        "a\rb",
    ]


def test_a_worksheet_is_not_overfilled(flowbatch):
    data = "t" + ",x" * 16_381 + "\n1" + ",0" * 16_381
    assert "more than a worksheet holds" in flowbatch("solve in -o o.xlsx", data).err


def test_the_summary_shows_the_first_and_last_release(flowbatch):
    for line in ("solve in", "frontier in", "solve in --by order"):
        assert "08:00:00 to 08:10:00" in flowbatch(f"{line} --duration 1s", ORDERS).out


def test_compare_by_sets_each_queue_beside_its_own_optimum(flowbatch):
    data = "t,site\n0,N\n1,N\n9,N\n0,S\n"
    result = flowbatch("compare in --timeout 2 --by site --json", data).json
    assert [(g["total_wait"], g["optimal_wait"]) for g in result["groups"]] == [(5, 1), (2, 0)]
    assert (result["optimal_wait"], result["optimal_batches"]) == (1, 3)
    assert "site S\ntimeout" in flowbatch("compare in --timeout 2 --by site").out
