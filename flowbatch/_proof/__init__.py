"""Checks that anyone can trust: is a schedule valid, and how far can it be from the best?

Nothing here may import solver code, so that a fault in an engine cannot hide itself.
"""
