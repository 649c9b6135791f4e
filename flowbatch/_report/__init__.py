"""A result as one page of HTML. `sections.py` has its words, and `page.html` its layout."""
