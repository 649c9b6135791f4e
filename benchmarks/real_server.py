"""Play the example log against a real server, mosec, and set the result beside the replay's.

It takes as long as the log, five minutes. The server listens on 127.0.0.1 alone.
"""

import http.client
import json
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import mosec
import numpy as np
from timing import header, row

import flowbatch as fb

LOG = Path(__file__).parents[1] / "examples" / "requests.csv"
HOST, CAPACITY, DURATION_MS, DELAY_MS = "127.0.0.1", 16, 200, 200


class Sleeper(mosec.Worker):
    def forward(self, requests):
        began = time.monotonic()
        time.sleep(DURATION_MS / 1000)
        return [began] * len(requests)


def ask(port, at):
    """Send a request at the given time. Return when it left, and when its batch began."""
    time.sleep(max(at - time.monotonic(), 0))
    connection, sent = http.client.HTTPConnection(HOST, port), time.monotonic()
    connection.request("POST", "/inference", "{}")
    return sent, json.load(connection.getresponse())


def measured(arrivals):
    with socket.create_server((HOST, 0)) as probe:
        port = probe.getsockname()[1]
    flags = f"--address {HOST} --port {port} --timeout 60000 --log-level error".split()
    with subprocess.Popen([sys.executable, __file__, *flags]) as server:
        try:
            time.sleep(8)  # for the server to start
            ask(port, 0)
            with ThreadPoolExecutor(128) as pool:
                times = time.monotonic() + 1 + arrivals / 1000
                sent, began = np.array([*pool.map(partial(ask, port), times)]).T
        finally:
            server.terminate()
    return len(np.unique(began)), 1000 * (began - sent)


def main():
    arrivals = np.loadtxt(LOG, np.int64, delimiter=",", skiprows=1, usecols=1)
    problem, results = fb.Problem(arrivals, capacity=CAPACITY, duration=DURATION_MS), {}
    results["mosec, measured"] = measured(arrivals)
    for timer in ("pickup", "arrival"):
        replay = fb.policies.timeout(problem, DELAY_MS, timer=timer)
        results[f"replay, from {timer}"] = replay.num_batches, replay.wait
    header("", "batches", "mean wait", "p95 wait")
    for name, (batches, waits) in results.items():
        row(name, batches, f"{waits.mean():.0f} ms", f"{np.percentile(waits, 95):.0f} ms")


if __name__ == "__main__":
    if len(sys.argv) == 1:
        main()
    else:
        server = mosec.Server()
        server.append_worker(Sleeper, max_batch_size=CAPACITY, max_wait_time=DELAY_MS)
        server.run()
