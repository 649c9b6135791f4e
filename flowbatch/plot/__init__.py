"""Pictures, drawn with Matplotlib (the `plot` extra). Each function returns its axes."""

from flowbatch.plot._curves import fleet, frontier, runs, timetable
from flowbatch.plot._schedules import machines, schedule

__all__ = ["fleet", "frontier", "machines", "runs", "schedule", "timetable"]
