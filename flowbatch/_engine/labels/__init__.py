"""Searches over *labels*, which are partial schedules with their costs.

`one_machine` is exact, for durations by size and dropping. `guided` takes families, sizes, fleets
and rules, and may leave a gap. It works on a `layout` of `queues`, with `prices` that start from a
`fluid` model, and sharpens its bound on `pieces`. `long_queues` helps it with weights.
"""
