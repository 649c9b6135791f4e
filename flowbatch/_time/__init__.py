"""Real times in, exact integer ticks inside, real times out."""
