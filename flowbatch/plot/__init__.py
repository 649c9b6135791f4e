"""Pictures, drawn with Matplotlib (the `plot` extra). Each function returns its axes."""

from flowbatch.plot._curves import comparison, fleet, frontier, runs
from flowbatch.plot._gantt import machines, plan
from flowbatch.plot._schedules import schedule
from flowbatch.plot._timetables import timetable

__all__ = ["comparison", "fleet", "frontier", "machines", "plan", "runs", "schedule", "timetable"]
