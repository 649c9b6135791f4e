"""Searches over *labels*, which are partial schedules with their costs."""
