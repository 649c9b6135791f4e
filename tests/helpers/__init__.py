"""Cases, oracles and tools that several test modules share."""
