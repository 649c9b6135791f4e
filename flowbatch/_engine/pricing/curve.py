"""The whole curve of wait against batches, from as few prices as will show it."""

from itertools import pairwise

from flowbatch._engine.pricing.corners import Corner, PricedProblem
from flowbatch._engine.pricing.search import chord, is_straight


def least_waits(priced: PricedProblem, max_points: int | None) -> dict[int, int]:
    """Map batches to wait, splitting each gap between known corners at its chord's slope."""
    workers, passes = priced.runtime.workers, 2

    def corner(price: int) -> Corner:
        return priced.corner(price)._replace(plans=())  # so that memory does not grow with k

    def length(few: Corner, many: Corner) -> float:
        across = (many.batches - few.batches) / (last.batches - first.batches)
        return (across + (few.wait - many.wait) / (first.wait - last.wait)) / 2

    first, last = workers.each(corner, [(priced.top_price,), (0,)])
    points = {first.batches: first.wait}
    gaps = [(first, last)]
    while True:
        bent = []
        for few, many in gaps:
            points[many.batches] = many.wait
            if not is_straight(few, many):
                bent.append((few, many))
            elif few.batches < many.batches:
                waits = range(few.wait, many.wait, -chord(few, many))
                points.update(zip(range(few.batches, many.batches), waits, strict=True))
        wanted = [gap for gap in bent if max_points is None or length(*gap) * max_points > 0.75]
        if not wanted and len(points) < (max_points or 0):
            wanted = bent
        if not wanted:
            return points
        if max_points is None:  # each further pass finds a new count and a new price
            room = (min(b.batches - a.batches, a.price - b.price) - 1 for a, b in wanted)
            workers.expected = workers.steps * (passes + sum(room)) // passes
        middles = workers.each(corner, [(chord(*gap),) for gap in wanted])
        passes += len(wanted)
        gaps = sorted(set(bent) - set(wanted))
        for (few, many), middle in zip(wanted, middles, strict=True):
            gaps += pairwise((few, middle, many))
