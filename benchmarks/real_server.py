"""Run the settings that `tune` prints on real servers, and set the results beside its replay.

python benchmarks/real_server.py [TRITON_VENV]

Each case takes a minute. Servers listen on 127.0.0.1 alone. Triton needs a virtual environment of
its own, with nvidia-pytriton 0.7.0 and NumPy 1.26.
"""

import http.client
import json
import os
import re
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

import mosec
import numpy as np
from timing import header, row

import flowbatch as fb

LOG = Path(__file__).parents[1] / "examples" / "requests.csv"
HOST, CAPACITY, SECONDS = "127.0.0.1", 16, 60
TRITON_MODEL = """
import time
import numpy as np
import triton_python_backend_utils as utils

class TritonPythonModel:
    def execute(self, requests):
        began = np.array([[time.monotonic()]])
        time.sleep({seconds})
        return [utils.InferenceResponse([utils.Tensor("began", began)]) for _ in requests]
"""
TRITON_TENSORS = """
backend: "python"
input [ { name: "x", data_type: TYPE_FP64, dims: [ 1 ] } ]
output [ { name: "began", data_type: TYPE_FP64, dims: [ 1 ] } ]
"""


class Sleeper(mosec.Worker):
    def forward(self, requests):
        began = time.monotonic()
        time.sleep(float(os.environ["BATCH_SECONDS"]))
        return [began] * len(requests)


def post(port, path, body):
    connection = http.client.HTTPConnection(HOST, port, timeout=SECONDS)
    connection.request("POST", path, json.dumps(body))
    return json.load(connection.getresponse())


@contextmanager
def running(command, environment, ask):
    """Yield once the server answers."""
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, env=os.environ | environment, **quiet) as server:
        try:
            time.sleep(8)
            for _ in range(30):
                with suppress(OSError):
                    ask()
                    break
                time.sleep(1)
            yield ask
        finally:
            server.terminate()


def mosec_server(lines, seconds, port, _folder):
    arguments, flags = re.search(r"^(num=.*)\n(.*)", lines, re.MULTILINE).groups()
    command = [sys.executable, __file__, "--address", HOST, "--port", str(port), *flags.split()]
    environment = {"BATCH_SECONDS": str(seconds), "WORKER_ARGUMENTS": arguments}
    return running(command, environment, partial(post, port, "/inference", {}))


def triton_server(lines, seconds, port, folder):
    (packages,) = Path(sys.argv[1]).glob("lib/*/site-packages")
    home, model = packages / "pytriton" / "tritonserver", Path(folder, "models", "sleeper")
    (model / "1").mkdir(parents=True)
    (model / "1" / "model.py").write_text(TRITON_MODEL.format(seconds=seconds))
    (model / "config.pbtxt").write_text(TRITON_TENSORS + lines.split("\n\n")[0])
    stub = home / "python_backend_stubs" / packages.parent.name[6:] / "triton_python_backend_stub"
    backends = Path(folder, "backends")
    shutil.copytree(home / "backends", backends)
    shutil.copy(stub, backends / "python")
    command = [
        home / "bin" / "tritonserver",
        *(f"--model-repository={model.parent}", f"--backend-directory={backends}"),
        *(f"--http-address={HOST}", f"--http-port={port}"),
        *("--allow-grpc=false", "--allow-metrics=false"),
    ]
    libraries = (
        f"{packages / 'nvidia_pytriton.libs'}:{backends / 'python'}:{Path(sys.base_prefix, 'lib')}"
    )
    body = {"inputs": [{"name": "x", "shape": [1, 1], "datatype": "FP64", "data": [0]}]}

    def ask():
        return post(port, "/v2/models/sleeper/infer", body)["outputs"][0]["data"][0]

    environment = {"PATH": f"{Path(sys.argv[1], 'bin').resolve()}:{os.environ['PATH']}"}
    return running(command, environment | {"LD_LIBRARY_PATH": libraries}, ask)


def measured(server, lines, seconds, arrivals):
    """The number of batches and the mean wait, from sending a request to its batch's start."""

    def send(ask, at):
        time.sleep(max(at - time.monotonic(), 0))
        return time.monotonic(), ask()

    with socket.create_server((HOST, 0)) as probe:
        port = probe.getsockname()[1]
    with (
        tempfile.TemporaryDirectory() as folder,
        server(lines, seconds, port, folder) as ask,
        ThreadPoolExecutor(128) as pool,
    ):
        times = time.monotonic() + 1 + arrivals / 1000
        sent, began = np.array([*pool.map(partial(send, ask), times)]).T
    return len(np.unique(began)), (began - sent).mean()


def main():
    arrivals = np.loadtxt(LOG, np.int64, delimiter=",", skiprows=1, usecols=1)
    arrivals = arrivals[arrivals < 1000 * SECONDS]
    cases = [  # the workers, the seconds for a batch, and the budget
        ("mosec, 1 worker", mosec_server, "worker", 1, 0.4, 60),
        ("mosec, 4 workers", mosec_server, "worker", 4, 1.6, 70),
        ("Triton, idle", triton_server, "arrival", 1, 0.1, 60),
        ("Triton, loaded", triton_server, "arrival", 1, 1.0, 50),
    ]
    header("server", "duration", "batches, replayed", "measured", "mean wait, replayed", "measured")
    for name, server, timer, workers, seconds, budget in cases[: 2 * len(sys.argv)]:
        options = {"capacity": CAPACITY, "duration": f"{seconds}s", "machines": workers}
        problem = fb.Problem(arrivals.astype("m8[ms]"), **options)
        tuned = fb.tune(problem, max_batches=budget, timer=timer)
        batches, wait = measured(server, tuned.configuration, seconds, arrivals)
        waits = (f"{1000 * float(one):.0f} ms" for one in (tuned.figures()["mean_wait"], wait))
        row(name, f"{seconds:g} s", tuned.num_batches, batches, *waits)


if __name__ == "__main__":
    if "WORKER_ARGUMENTS" in os.environ:
        pairs = re.findall(r"(\w+)=(\d+)", os.environ["WORKER_ARGUMENTS"])
        server = mosec.Server()
        server.append_worker(Sleeper, **{name: int(value) for name, value in pairs})
        server.run()
    else:
        main()
