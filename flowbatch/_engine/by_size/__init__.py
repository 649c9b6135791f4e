"""Durations by size, and dropping, on one machine with no rules: `method="labels"`. It is exact.

The method is a labelling algorithm, as for a shortest path with resource constraints. A *label* is
a partial schedule: its cost, when its machine comes free, and its counts of batches and of drops.
A *pass* extends labels job by job, and discards those that another dominates. Lagrangian relaxation
puts a *price* on each count, so that most passes need not tell the counts apart.
"""
