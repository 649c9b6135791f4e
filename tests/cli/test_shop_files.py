"""A shop's options and files: due dates, machines, set-ups, and a breakdown."""

import csv
from pathlib import Path

import openpyxl
import pytest

pytestmark = pytest.mark.parametrize("backend", ["compiled"], indirect=True)

ORDERS = """order,ready,recipe,kg,due,where
A,2026-03-02 08:00,soft,300,2026-03-02 10:00,
B,2026-03-02 08:00,hard,700,2026-03-02 09:00,
C,2026-03-02 08:30,soft,200,2026-03-02 12:00,big
"""
SHOP = "--family recipe --size kg --duration 2h --due due --machines m.csv --allowed where"


@pytest.fixture
def shop(flowbatch):
    Path("m.csv").write_text("name,capacity,families\nsmall,400,soft\nbig,800,\n")
    Path("in").write_text(ORDERS)
    return flowbatch


def column(name, file="o.csv"):
    return [row[name] for row in csv.DictReader(Path(file).read_text().splitlines())]


def test_a_plan_names_its_machines_and_verifies(shop):
    result = shop(f"solve in {SHOP} -o o.csv --batches b.csv --proof p.json --json").json
    assert (result["num_late"], result["total_lateness"], result["gap"]) == (1, 3600, 0)
    assert column("machine") == ["small", "big", "big"]
    assert column("lateness") == ["0", "3600", "0"]
    assert column("end", "b.csv")[-1] == "2026-03-02 12:00:00"
    assert shop(f"verify o.csv {SHOP} --proof p.json --tolerance 5%").status == 0
    Path("o.csv").write_text(
        Path("o.csv").read_text().replace("big,2026-03-02 10", "small,2026-03-02 10")
    )
    status, _, err = shop(f"verify o.csv {SHOP}")
    assert (status, "'small'" in err) == (1, True)


def test_a_separator_at_the_end_of_each_line_is_no_column(shop):
    Path("m.csv").write_text("name,capacity,\nbig,800,\n")
    assert [one["name"] for one in shop(f"solve in {SHOP} --json").json["machines"]] == ["big"]


def test_a_column_named_due_is_a_deadline_until_the_flag_names_it(shop):
    status, _, err = shop("solve in --duration 2h")
    assert (status, "--due COLUMN" in err) == (1, True)


@pytest.mark.parametrize(("option", "lateness"), [("", 0), ("--due-time 09:30", 1800)])
def test_a_due_date_with_no_hour(flowbatch, option, lateness):
    data = "ready,promised\n2026-03-02 08:00,2026-03-02\n"
    outcome = flowbatch(f"solve in --duration 2h --due promised {option} --json", data)
    assert outcome.json["total_lateness"] == lateness
    assert ("--due-time" in outcome.err) == (not option)


def test_money_for_lateness_and_running(shop):
    result = shop(f"solve in {SHOP} --late-cost 50/h --late-fee 7 --running-cost 1/h --json").json
    assert (result["late_cost"], result["running_cost"], result["total_cost"]) == (57, 6, 63)


def test_a_breakdown(shop):
    shop(f"solve in {SHOP} -o first.csv")
    again = f"solve in {SHOP} --from first.csv --now 09:00 --id order --down small -o o.csv"
    assert shop(again).status == 0
    assert column("machine") == ["small", "big", "big"]
    assert shop(f"{again} --requeue").status == 0
    assert (column("machine"), column("start")[0]) == (["big"] * 3, "2026-03-02 10:00:00")


@pytest.mark.parametrize(
    "setups",
    [
        "from,to,time\na,b,10min\nb,a,40min\n",
        "from,to,time (min),cost\na,b,10,0\nb,a,40,0\n",
        "from,to,time,\na,b,10min,\nb,a,40min,\n",
        "minutes,a,b\na,,10\nb,40,\n",
        "\ta\tb\na\t0\t00:10:00\nb\t00:40:00\t0\n",
    ],
)
def test_set_ups_as_rows_or_as_a_matrix(flowbatch, setups):
    Path("s.csv").write_text(setups)
    data = "ready,kind,needs\n08:00,b,20min\n08:00,a,30min\n"
    line = "solve in --family kind --min-duration needs --setups s.csv -o o.csv --json"
    assert flowbatch(line, data).json["total_setup_time"] == 600
    assert column("start") == ["08:40:00", "08:00:00"]


@pytest.mark.parametrize(
    ("machines", "message"),
    [
        ("name,capacity\nbig,800\nbig,900\n", "name of its own"),
        ("name,capacity,max temp\nbig,800,900\n", "'max temp' is not understood"),
        ("name,capacity\nbig,800\nTotal,800\n", "row of totals"),
        ("name,capacity\nbig,lots\n", "'lots'"),
        ("name,capacity\nbig,600\n", "row 3"),
        ("name,capacity\nlarge,800\n", "'big'"),
    ],
)
def test_bad_machines(shop, machines, message):
    Path("m.csv").write_text(machines)
    status, _, err = shop(f"solve in {SHOP}")
    assert (status > 0, message in err) == (True, True), err


def test_a_loading_list(shop):
    assert shop(f"solve in {SHOP} --id order --loads o.csv").status == 0
    assert Path("o.csv").read_text().splitlines() == [
        "machine,batch,start,end,family,load,capacity,late,jobs",
        "small,0,2026-03-02 08:00:00,2026-03-02 10:00:00,soft,300,400,,A",
        "big,1,2026-03-02 08:00:00,2026-03-02 10:00:00,hard,700,800,1,B (late)",
        "big,2,2026-03-02 10:00:00,2026-03-02 12:00:00,soft,200,800,,C",
    ]


def test_a_loading_list_is_ready_to_print(shop):
    assert shop(f"solve in {SHOP} --loads o.xlsx").status == 0
    sheet = openpyxl.load_workbook("o.xlsx").active
    assert [cell.value for cell in sheet[3]][-4:] == [700, 800, 1, "row 3 (late)"]
    assert (sheet.print_title_rows, sheet.page_setup.orientation) == ("$1:$1", "landscape")
    assert sheet.sheet_properties.pageSetUpPr.fitToPage
    assert [one.id for one in sheet.row_breaks.brk] == [2]


@pytest.mark.parametrize(
    ("options", "jobs"),
    [
        ("--count n", ["a x2, b", "c"]),
        ("--serve 2 --max-batches 1", ["a, b", "c"]),
        ("--by site", ["b", "a", "c"]),
    ],
)
def test_a_loading_list_has_every_job(flowbatch, options, jobs):
    data = "id,ready,n,site\na,0,2,y\nb,0,1,x\nc,9,1,y\n"
    assert flowbatch(f"solve in --duration 2 --id id --loads o.csv {options}", data).status == 0
    assert column("jobs") == jobs
    assert ("dropped" in column("machine")) == ("--serve" in options)
