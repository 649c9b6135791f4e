"""The three recurrences of Davies, Khuller and Zhang (SPAA 2022). docs/paper.md maps them.

Each is a dynamic program for one machine, and is exact. Deadlines are *agreeable* if no job is due
after one that is released later. They have nothing to tune.
"""
