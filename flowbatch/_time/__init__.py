"""Times, spans, periods and tariffs, to ticks and back.

A *tick* is the unit in which all of a problem's times are whole numbers, counted from its first
release. Nothing here knows of jobs or machines.
"""
