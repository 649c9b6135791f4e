"""The guided search, `method="guided"`: families and sizes that board in order, with a proven gap.

The method is Lagrangian relaxation with a beam search. A *price* on each moment of each limit, such
as the machines, takes the limit's place. Each *stream* of jobs can then be planned alone, which
gives a lower bound, and subgradient steps raise it. A *label* is a partial schedule, and its
*guide* is its cost plus that bound for the jobs left. A *pass* is a beam search that keeps the
labels with the best guides, up to its *width*. If it cuts no label that could win, it is a proof.

`layout.py` and `queues.py` prepare the kernels' input. `prices.py` starts from the model of
`fluid.py`, `pieces.py` sharpens the bound, and `long_queues.py` helps with weights.
"""
