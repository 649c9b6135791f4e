"""Descent by minimum cuts: make the best move until none gains, which proves an optimum.

`windows.py` and `move.py` do that for a log, and `cycle.py` and `slots.py` for a timetable.
"""
