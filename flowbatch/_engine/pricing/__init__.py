"""The price search, `method="priced"`: exact, if all jobs are served in batches of one duration.

The method is Lagrangian relaxation of the budget. The least wait is convex in the number of
batches, so the optimum for a budget is also the optimum for some *price* on each batch. A *pass*
solves the problem at one price, and gives a *corner* of the curve of wait against batches. The
search is handed its passes, and knows nothing of how they work.
"""
