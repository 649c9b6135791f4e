"""A problem and a schedule, as the caller sees them and in integer ticks.

`Problem` reads its arguments into one `TickProblem`, which every layer above works from. Its
`jobs` are the view that engines take. `rules.py` defines each rule of the machines.
"""
