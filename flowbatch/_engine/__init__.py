"""Finding optimal batch starts. Every time here is a whole number of ticks."""
