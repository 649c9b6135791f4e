"""The twin of `_compiled/cheapest_plans.pyx`."""

import numpy as np

from flowbatch._fallback.plans import Plans, Stream, StreamPlan
from flowbatch._support.kernel import NEVER, Ints, checkpoint
from flowbatch._support.records import UNSERVED, Prices, Queues, Records


def plan_stream(p: Plans, stream: Stream) -> None:
    plans = p.plans
    plans[stream.end] = StreamPlan(0, NEVER - 1, stream.end)
    for j in range(stream.end - 1, stream.first - 1, -1):
        checkpoint()
        last, after = p.full[j], plans[j + 1]
        if not (stream.by_size or p.may_drop) and after.end < last:
            last = p.arrived(after.end, last, after.start)
        plans[j] = p.first_group(stream, j, p.weight_before[j], p.release[j], j + 1, last, {})
        if p.may_drop and p.drop_cost(j) + after.cost < plans[j].cost:
            plans[j] = StreamPlan(p.drop_cost(j) + after.cost, p.release[j], j)


def cheapest_plans(queues: Queues, prices: Prices, streams: Records) -> tuple[Ints, int]:
    p, batches = Plans(queues, prices), []
    for stream in map(Stream._make, streams.tolist()):
        plan_stream(p, stream)
        own, j = slice(stream.first, stream.end + 1), stream.first
        prices.plans[own] = p.plans[own]
        while j < stream.end and p.plans[j].cost < UNSERVED:
            if size := p.plans[j].end - j:
                table = p.table_for(stream, size)
                batches.append((p.plans[j].start, table.duration, table.share))
            j += size or 1
    return np.array(batches, np.int64).reshape(-1, 3), p.work
