"""A problem and a schedule, as the caller sees them and in integer ticks.

`Problem` reads its arguments into one `TickProblem`, which every layer above works from. `view.py`
turns that into the `Jobs` that engines take, and `rules/` defines each rule of the machines.
"""
