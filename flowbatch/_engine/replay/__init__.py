"""Play a policy through a log, and search for its best setting."""
