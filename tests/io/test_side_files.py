"""Tariffs, tables of durations, timetables and local times, as their sources write them."""

import datetime as dt
import io
import json
import re
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pytest

import flowbatch as fb

pytestmark = pytest.mark.parametrize("backend", ["compiled"], indirect=True)

# Two lots on a Tuesday. The best batch waits for the cheap hour at 10:00.
LOTS = "ready\n2025-07-01 08:20\n2025-07-01 09:30"
PRICES = {8: 40, 9: 41, 10: 2, 11: 42}
TARIFF = "--duration 10min --max-batches 1 --tariff-worth 10min --tariff side"
EPOCH = int(dt.datetime(2025, 7, 1, tzinfo=dt.UTC).timestamp())


def lines(header, row, prices=PRICES):
    return "\n".join([header, *(row.format(h=h, next=h + 1, p=p) for h, p in prices.items())])


def run(flowbatch, command, log, side):
    Path("side").write_text(side, encoding="utf-8")
    return flowbatch(f"{command} --json", log)


@pytest.mark.parametrize(
    ("side", "options"),
    [
        (lines("MTU,price", "01.07.2025 {h:02}:00 - 01.07.2025 {next:02}:00,{p}"), ""),
        (lines("when,price", "2025-07-01T{h:02}:00/2025-07-01T{next:02}:00,{p}"), ""),
        (lines("date,hours,price", "2025-07-01,{h:02}-{next:02},{p}"), ""),
        (lines("date,hour ending,price", "2025-07-01,{next},{p}"), ""),
        (lines("date,from,to,price", "2025-07-01,{h:02}:00,{next:02}:00,{p}"), ""),
        (lines("to,price,from", "2025-07-01 {next:02}:00,{p},2025-07-01 {h:02}:00"), ""),
        (lines("period_end,price", "2025-07-01 {next:02}:00,{p}"), ""),
        (lines("from,price", "{h}:00,{p}"), ""),
        (lines("SETTLEMENTDATE,RRP", "2025/07/01 {next:02}:00:00,{p}"), ""),
        (lines("Datum von;Datum bis;DE", "2025-07-01 {h:02}:00;2025-07-01 {next:02}:00;{p}"), ""),
        (
            json.dumps(
                {"unit": "EUR", "unix": [EPOCH + 3600 * h for h in PRICES], "p": [*PRICES.values()]}
            ),
            "--tariff-unit s --zone UTC",
        ),
        (
            json.dumps(
                {"v": 1, "series": [[f"2025-07-01 {h:02}:00", p] for h, p in PRICES.items()]}
            ),
            "",
        ),
        (
            json.dumps(
                [{"t": f"2025-07-01 {h:02}:00", "co2": {"a": p}} for h, p in PRICES.items()]
            ),
            "--tariff-column co2.a",
        ),
        (lines("time,price", "2025-07-01 {h:02}:00,{p}.00000000000000035"), ""),
        (
            lines("time,price", "2025-07-01 {h:02}:00,{p}")
            + "\n2025-03-01 00:00,\n2025-03-01 01:00,-5",
            "",
        ),
        (
            lines(
                "time,price", "2025-07-01 {h:02}:00,{p}", {5: 1, 6: 1, 7: 1, 8: 40, 10: 2, 11: 42}
            ),
            "--tariff-fill",
        ),
        (
            lines("time,area,price", "2025-07-01 {h:02}:00,N,{p}\n2025-07-01 {h:02}:00,S,7"),
            "--tariff-where area=N",
        ),
        (lines("time,price", "2025-07-01T{h:02}:00+01:00,{p}"), "--zone Europe/London"),
        (
            lines(
                "time (UTC),price",
                "2025-07-01 {h:02}:00,{p}",
                {h - 1: p for h, p in PRICES.items()},
            ),
            "--zone Europe/London",
        ),
        (
            json.dumps({"data": [{"start": EPOCH + 3600 * h, "p": p} for h, p in PRICES.items()]}),
            "--tariff-unit s --zone UTC",
        ),
    ],
)
def test_tariffs(flowbatch, side, options):
    if options and "time (UTC)" not in side:
        refused = run(flowbatch, f"solve in {TARIFF}", LOTS, side)
        assert (refused.status, options.split()[0] in refused.err) == (2, True), refused.err
    found = run(flowbatch, f"solve in {TARIFF} {options}", LOTS, side).json
    assert (found["total_wait"], found["total_batch_cost"]) == (7800, 1200)


def test_a_tariff_with_a_repeated_hour(flowbatch):
    hours = ["00:00,9", "01:00,9", "01:00,1", "02:00,9", "03:00,9"]
    side = "time,price\n" + "\n".join(f"2025-10-26 {hour}" for hour in hours)
    log = "ready\n2025-10-26 00:50"
    found = run(flowbatch, f"solve in {TARIFF} --zone Europe/London", log, side).json
    assert found["total_wait"] == 70 * 60


@pytest.mark.parametrize(
    ("side", "options"),
    [
        ("latency [ms],batch size\n7,1\n9,2", ""),
        ("size,time (s)\n1.0,0.007000000000000001\n2.0,0.009", ""),
        ("run,batch,latency_us\n1,1,6000\n2,1,8000\n1,2,9000\n2,2,9000", ""),
        ("n,ms\n1,7ms\n2,9ms", ""),
        (
            "batch,p50 latency ms,p99 latency ms\n1,7,70\n2,9,90",
            "--duration-column 'p50 latency ms'",
        ),
        ("model,batch,latency_ms\na,1,7\na,2,9\nb,1,1\nb,2,2", "--duration-where model=a"),
    ],
)
def test_durations(flowbatch, side, options):
    command, log = "solve in --unit ms --max-batches 2 --duration side", "t\n0\n1\n50"
    if options:
        assert options.split()[0] in run(flowbatch, command, log, side).err
    assert run(flowbatch, f"{command} {options}", log, side).json["total_flow_time"] == 0.026


def test_what_is_assumed_of_durations_is_said(flowbatch):
    status, _, said = run(
        flowbatch, "solve in --unit ms --duration side", "t\n0", "size,latency\n1,7"
    )
    assert status == 0
    assert "side: 'latency' is taken to be in ms; if not, pass --duration-unit" in said
    assert "--duration" in flowbatch("solve in").err
    rate = run(flowbatch, "solve in --unit ms --duration side", "t\n0", "size,requests/s\n1,7")
    assert (rate.status, "throughput" in rate.err) == (2, True)
    each = run(flowbatch, "solve in --unit ms --duration side", "t\n0", "size,ms per item\n1,7")
    assert (each.status, "for one job" in each.err) == (2, True)


@pytest.mark.parametrize(
    ("side", "options"),
    [
        ("departs\n9:00 am\n1:00 PM", ""),
        ("trip_id,arrival_time,departure_time\na,08:59:00,09:00:00\nb,36:59:00,37:00:00", ""),
        ("day,time\nMon-Fri,09:00\nTue,13:00\nSat,08:30", ""),
        ("time\n2025-06-24 09:00\n2025-06-24 13:00\n2025-06-25 08:30", ""),
        ("date,time\n2025-06-30,09:00\n2025-06-30,13:00", ""),
        ("departs\n0900\n1300", "--timetable-time-format %H%M"),
        ("Abfahrt\n9.00\n13.00", "--timetable-time-format %H.%M"),
        ("stop_id,time\nx,09:00\nx,13:00\ny,08:30", "--timetable-where stop_id=x"),
    ],
)
def test_timetables(flowbatch, side, options):
    command = "compare in --duration 5min --timetable side"
    if options:
        assert options.split()[0] in run(flowbatch, command, LOTS, side).err
    assert run(flowbatch, f"{command} {options}", LOTS, side).json["total_wait"] == 250 * 60


@pytest.mark.parametrize(
    ("side", "ending"),
    [
        ("time,machine\n09:00,A\n13:00,B", "; not used: 'machine'"),
        ("time,machine,mean_load,full,mean_wait\n09:00,0,2,0,60\n13:00,0,1,0,5", "to 13:00:00"),
    ],
)
def test_a_timetables_own_machines_are_said_to_be_unused(tmp_path, side, ending):
    (tmp_path / "log").write_text(LOTS)
    (tmp_path / "side").write_text(side)
    log = fb.io.read_log(tmp_path / "log")
    fb.io.read_timetable(tmp_path / "side", log)
    assert log.side_files[f"timetable {tmp_path / 'side'}"].endswith(ending)


def test_the_library_names_its_own_arguments(tmp_path):
    (tmp_path / "log").write_text(LOTS)
    (tmp_path / "side").write_text("start,price\n1,2")
    log = fb.io.read_log(tmp_path / "log")
    with pytest.raises(fb.InputError, match=r"side: 'start' holds numbers.* with unit="):
        fb.io.read_tariff(tmp_path / "side", log, worth="1min")


def series_json(orient):
    return pd.Series([0, 1200], name="t").to_json(orient=orient)


@pytest.mark.parametrize(
    ("log", "options"),
    [
        ("t\n2025-03-30 00:50\n2025-03-30 02:10", "--zone Europe/London"),
        ("t\n2025-10-26 01:50\n2025-10-26 01:10", "--zone Europe/London"),
        ("t\n2025-10-26 01:10 GMT\n2025-10-26 01:50 BST", "--zone Europe/London"),
        ("t,utc_offset\n2025-10-26 01:50,+01:00\n2025-10-26 01:10,+00:00", ""),
        ("t\n1930-01-01 00:19:32+00:19:32\n1930-01-01 00:20:00Z", ""),
        ("t\n2025-W01-7 23:50\n2025-W02-1 00:10", "--time-format '%G-W%V-%u %H:%M'"),
        ('{"a": {"b": {"t": 0}}}\n{"a": {"b": {"t": 1200}}}', "--release a.b.t --unit s"),
        (series_json("index"), "--unit s"),
        (series_json("split"), "--unit s"),
        (
            '::1 - - [26/Oct/2025:01:50:00 +0100] "GET /a\\"b HTTP/1.1" 200 5\n'
            '::1 - - [26/Oct/2025:01:10:00 +0000] "-" 400 - "-" "curl (x; y)"',
            "",
        ),
    ],
)
def test_logs_twenty_minutes_apart(flowbatch, log, options):
    command = f"in --duration 1min {options}"
    assert flowbatch(f"solve {command} --max-batches 1 --json", log).json["total_wait"] == 1200


def test_a_plan_in_local_times_is_verified(flowbatch):
    options = "--duration 1min --zone Europe/London"
    flowbatch(
        f"solve in {options} --max-batches 1 -o plan.csv", "t\n2025-03-30 00:50\n2025-03-30 02:10"
    )
    assert flowbatch(f"verify plan.csv {options} --json").json["total_wait"] == 1200


def zipped():
    with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
        archive.writestr("a.txt", "t\n1")
    return data.getvalue()


@pytest.mark.parametrize(
    ("log", "options", "message"),
    [
        ("t\n2025-03-30 01:30", "--zone Europe/London", "skip or repeat that time"),
        ("t\n2025-10-26 01:10\n2025-10-26 01:20", "--zone Europe/London", "skip or repeat"),
        ("t\n2025-07-01 01:10 EST", "--zone Europe/London", "no such name"),
        ("t,tz\n2025-07-01 01:10,1\n2025-07-01 01:10,2", "", "offsets, which differ"),
        ("Date,Time\n250701,2350\n250702,10", "", "'Date' their dates"),
        ('{"a": {"t": 0}, "b": "x"}', "", "'a.t'"),
        ("[" * 500 + "{}" + "]" * 500, "", "nested over 100 deep"),
        (zipped(), "", "zip archive of a.txt"),
        ("t\n08:00", "--tariff-unit s", "--tariff-unit describes a file"),
    ],
    ids=range(9),
)
def test_refusals(flowbatch, log, options, message):
    outcome = flowbatch(f"solve in --duration 1min {options}", log)
    assert (outcome.status, message in outcome.err) == (2, True), outcome.err


def test_a_deep_proof_is_bad_input(flowbatch):
    Path("p.json").write_text("[" * 100_000)
    result = flowbatch("verify in --proof p.json", "release,start\n0,0")
    assert (result.status, "nested over 100 deep" in result.err) == (2, True)


@pytest.mark.parametrize(
    ("zone", "shown"),
    [("+05:30", "1960-01-01 05:30:00+05:30"), ("Europe/Paris", "1960-01-01 01:00:00+01:00")],
)
def test_parquet_keeps_its_zone_even_before_1970(flowbatch, zone, shown):
    times = pa.array([dt.datetime(1960, 1, 1, tzinfo=dt.UTC)], pa.timestamp("s", zone))
    pyarrow.parquet.write_table(pa.table({"t": times}), "in.parquet")
    assert shown in flowbatch("solve in.parquet --duration 1min -o plan.csv").out
    assert shown in Path("plan.csv").read_text()


def test_a_hive_null_is_empty(flowbatch):
    for label in ("a", "__HIVE_DEFAULT_PARTITION__"):
        Path(f"data/site={label}").mkdir(parents=True)
        pyarrow.parquet.write_table(pa.table({"t": [1]}), f"data/site={label}/0.parquet")
    assert flowbatch("solve data --where site= --json").json["num_jobs"] == 1


def test_an_ods_with_merged_cells_and_times_past_midnight(flowbatch):
    def cell(time, more=""):
        return f'<t:table-cell {more} o:value-type="time" o:time-value="PT{time}M00S"/>'

    names = "".join(
        f'<t:table-cell o:value-type="string"><x:p>{n}</x:p></t:table-cell>'
        for n in ("release", "deadline")
    )
    rows = [
        names,
        cell("23H50") + cell("24H20", 't:number-rows-spanned="2"'),
        cell("24H10") + "<t:covered-table-cell/>",
    ]
    body = "".join(f"<t:table-row>{row}</t:table-row>" for row in rows)
    spaces = " ".join(
        f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"'
        for n in ("office", "table", "text")
    )
    sheet = f'<o:spreadsheet><t:table t:name="S">{body}</t:table></o:spreadsheet>'
    content = f"<o:document-content {spaces}><o:body>{sheet}</o:body></o:document-content>"
    for short, long in (("o", "office"), ("t", "table"), ("x", "text")):
        content = re.sub(rf"(?<=[</ ]){short}:", f"{long}:", content)
    with zipfile.ZipFile("in.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr("content.xml", content)
    assert (
        flowbatch("solve in.ods --duration 10min --max-batches 1 --json").json["total_wait"] == 1200
    )
    assert "row 3" in flowbatch("solve in.ods --duration 11min").err


def test_a_time_a_hair_below_midnight(flowbatch):
    book = openpyxl.Workbook()
    for value in ("release", 1 - 20 / 1440, 0.9999999999999994):
        book.active.append([value])
        book.active.cell(book.active.max_row, 1).number_format = "hh:mm"
    book.save("in.xlsx")
    assert (
        flowbatch("solve in.xlsx --duration 1min --max-batches 1 --json").json["total_wait"] == 1200
    )


@pytest.mark.parametrize("reader", ["read_tariff", "read_durations", "read_timetable"])
def test_a_side_file_with_no_rows_is_named(reader, tmp_path):
    (tmp_path / "log").write_text(LOTS)
    (tmp_path / "side").write_text("time,price\n")
    log = fb.io.read_log(tmp_path / "log")
    options = {"worth": "1min"} if reader == "read_tariff" else {}
    with pytest.raises(fb.InputError, match="side: The file has a header and no rows"):
        getattr(fb.io, reader)(tmp_path / "side", log, **options)


def test_a_blank_price_that_is_not_worth_waiting_for(flowbatch):
    prices = {**PRICES, **dict.fromkeys(range(12, 22), 40), 22: "", 23: 40}
    side = lines("time,price", "2025-07-01 {h:02}:00,{p}", prices)
    assert run(flowbatch, f"solve in {TARIFF}", LOTS, side).json["total_batch_cost"] == 1200
