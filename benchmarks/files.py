"""The whole command, on a million synthetic rows."""

import subprocess
import sys
import tempfile
from functools import partial

import pandas as pd
from timing import best_time, header, row, seconds
from workloads import arrivals

RULES = "--capacity 32 --duration 100s --max-wait 1000s"
SOLVE = f"solve {RULES} --max-batches 70000"


def files():
    times = pd.Timestamp("2026-01-05", tz="UTC") + pd.to_timedelta(arrivals(10**6), "s")
    rows = pd.DataFrame({"id": range(10**6), "arrival": times, "site": "north"})
    header("1,000,000 synthetic rows", "time")
    with tempfile.TemporaryDirectory() as folder:

        def command(arguments):
            line = [sys.executable, "-m", "flowbatch", *arguments.split()]
            subprocess.run(line, cwd=folder, check=True, capture_output=True)

        rows.to_csv(f"{folder}/log.csv", index=False)
        rows.to_parquet(f"{folder}/log.parquet", index=False)
        for files in ("log.parquet", "log.csv", "log.csv -o plan.csv"):
            row(f"`{files}`", seconds(best_time(partial(command, f"{SOLVE} {files}"))[0]))
        command(f"{SOLVE} log.parquet --proof proof.json")
        command(f"verify plan.csv {RULES} --proof proof.json")
