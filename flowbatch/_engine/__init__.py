"""The methods that find batch starts, all in integer ticks.

An *engine* is a method behind the interface of `interface.py`. Each has a folder, and `routing.py`
is the only place that chooses one. The other modules here are shared by all: kernels, threads,
effort, seating, a first schedule, and the reason why there is none.
"""
