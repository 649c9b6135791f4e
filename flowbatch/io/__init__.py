"""Files to typed columns, and back. The libraries that this needs come with the `cli` extra."""
