"""The lines that make a model server follow a timeout. docs/timeout.md says why each is there."""

import math
from fractions import Fraction
from typing import NamedTuple

from flowbatch.typing import Server, Timer

TIMERS: dict[Server, tuple[Timer, ...]] = {
    "triton": ("arrival",),
    "ray": ("arrival", "pickup"),
    "torchserve": ("pickup",),
    "mosec": ("worker",),
}
"""That of the latest version comes first."""

QUEUE_SIZE = 1_000_000  # so large that no request is turned away


class Setting(NamedTuple):
    """A timeout as a server takes it. Spans are in seconds."""

    capacity: int
    workers: int
    delay: Fraction
    send_at: int
    longest_flow_time: Fraction
    timer: Timer

    @property
    def delay_ms(self) -> int:
        """The delay, and at least 1, since TorchServe and mosec take 0 to mean their defaults."""
        return max(math.ceil(self.delay * 1000), 1)

    @property
    def request_timeout(self) -> int:
        """Seconds after which a request fails, with room for traffic worse than the log's."""
        return max(math.ceil(2 * self.longest_flow_time), 3)


def triton(setting: Setting) -> str:
    sizes = ", ".join(map(str, range(setting.send_at, setting.capacity + 1)))
    return f"""# Triton 2.51 or later, in config.pbtxt
max_batch_size: {setting.capacity}
instance_group [ {{ count: {setting.workers} }} ]  # in all; Triton makes so many on each GPU
dynamic_batching {{
  preferred_batch_size: [ {sizes} ]
  max_queue_delay_microseconds: {math.ceil(setting.delay * 10**6)}
  default_queue_policy {{ max_queue_size: {QUEUE_SIZE} }}
}}"""


def ray_serve(setting: Setting) -> str:
    """2.47 has the timer from pickup and runs one batch at a time. From 2.48 to 2.60, batches form
    without waiting for a free worker, which no timer models.
    """
    version, other = "2.61", "For 2.47, tune with the timer 'pickup'"
    workers = f", max_concurrent_batches={setting.workers}"
    if setting.timer != "arrival":
        version, other, workers = "2.47", "For 2.61, tune with the timer 'arrival'", ""
        if setting.workers > 1:
            return f"# Ray Serve 2.47 runs one batch at a time, so no lines fit it. {other}"
    return f"""# Ray Serve {version}. {other}; 2.48 to 2.60 fit no timer
# It sends early only when full, and so has a delay of its own
@serve.deployment(num_replicas=1, max_ongoing_requests={QUEUE_SIZE})
@serve.batch(max_batch_size={setting.capacity}, \
batch_wait_timeout_s={float(setting.delay):.15g}{workers})"""


def torchserve(setting: Setting) -> str:
    return f"""# TorchServe 0.8 or later, which is no longer maintained, in the model's YAML
minWorkers: {setting.workers}
maxWorkers: {setting.workers}
batchSize: {setting.capacity}
maxBatchDelay: {setting.delay_ms}
responseTimeout: {max(setting.request_timeout, 120)}
# and in config.properties, since by default it turns requests away once 100 wait
job_queue_size={QUEUE_SIZE}"""


def mosec(setting: Setting) -> str:
    return f"""# mosec 0.6 or later, in append_worker and on its command line
num={setting.workers}, max_batch_size={setting.capacity}, max_wait_time={setting.delay_ms}
--timeout {1000 * setting.request_timeout} --capacity {QUEUE_SIZE}"""


LINES = {"triton": triton, "ray": ray_serve, "torchserve": torchserve, "mosec": mosec}
