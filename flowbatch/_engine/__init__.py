"""The methods that find batch starts, all in integer ticks.

`routing.py` says which method takes a problem, and each has a folder. The modules beside them are
shared: kernels, threads, seating, and the reason why there is no schedule.
"""
