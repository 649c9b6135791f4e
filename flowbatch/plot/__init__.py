"""Pictures, drawn with Matplotlib (the `plot` extra). Each function returns its axes."""

from flowbatch.plot._curves import frontier, runs, timetable
from flowbatch.plot._schedules import machines, schedule

__all__ = ["frontier", "machines", "runs", "schedule", "timetable"]
