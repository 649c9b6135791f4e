"""A problem as the shop search and the checker of its bounds take it: in whole numbers.

`calendar` lays out time and `amounts` the costs, and `view` puts them together. `alone` is what
follows for each job or family by itself, and `cells` is the easier problem on which prices work.
"""
