"""Write the two synthetic example files, the same every time: python examples/make_examples.py"""

import csv
import datetime as dt
import random
import sys
from pathlib import Path


def shuttle():
    """A morning at a car park with two rushes. One rider in five has a train to catch."""
    rng = random.Random(1)
    opening = dt.datetime(2026, 3, 2, 7)
    minutes = [rng.uniform(0, 180) for _ in range(40)]
    minutes += [rng.gauss(peak, 11) for peak in (50, 115) for _ in range(30)]
    yield "rider", "arrival", "deadline"
    for number, minute in enumerate(sorted(map(round, minutes)), 1):
        arrival = opening + dt.timedelta(minutes=minute)
        deadline = arrival + dt.timedelta(minutes=rng.choice([20, 25, 30]))
        due = f"{deadline:%Y-%m-%d %H:%M}" if rng.random() < 0.2 else ""
        yield f"R{number:03}", f"{arrival:%Y-%m-%d %H:%M}", due


def requests():
    """Five minutes of requests to a model server, in quiet spells and bursts."""
    rng = random.Random(2)
    yield "request", "timestamp_ms"
    now, number = 0.0, 0
    while now < 300_000:
        gap = rng.choice([400, 400, 150, 40])
        for _ in range(rng.randint(5, 30)):
            now, number = now + rng.expovariate(1 / gap), number + 1
            yield number, round(now)


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent
    for rows in (shuttle, requests):
        with (folder / f"{rows.__name__}.csv").open("w", newline="") as file:
            csv.writer(file, lineterminator="\n").writerows(rows())
