"""The descent: an exact pass of the price search, for any fleet, rules, weights and deadlines.

The cost is L-natural-convex in the numbers of batches started by each time, so the method is
steepest descent: make the best *move* until none gains, which proves an optimum. In a move each
batch may go back as far as the one before it, and the best one is a minimum cut. A *candidate* is a
time at which a move may start a batch, a *row* is one constraint on the starts in an interval, a
*window* is a run of batches that is improved by itself, and a *draft* is a plan to descend from.

`passes.py` is the way in. `windows.py` and `move.py` descend on a log, and `cycle.py` and
`slots.py` on a timetable. `fewest_late.py` puts late jobs before its wait.
"""
