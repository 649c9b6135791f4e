"""The price search: put a price on each batch, and find the price that meets the budget.

A *pass* solves the problem at one price, and gives a *corner* of the curve of wait against batches.
"""
