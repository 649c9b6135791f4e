"""The public functions: each reads its arguments, runs an engine and packages the result."""
