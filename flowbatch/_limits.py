"""Where flowbatch refuses rather than overflow, run out of memory or hang. See docs/limits.md."""

JOBS = 100_000_000
"""Kernels number jobs and labels with 32 bits."""

TOTAL = 2**60
"""The most that jobs x horizon may be, in ticks: kernels add up to six such numbers."""

MEMORY = 4 * 2**30
"""Bytes for one table, or for the labels of one pass."""

LABEL_BYTES = 32

GENERAL_JOBS = 400
"""The general recurrence recurses once for each job."""

RUN_STEPS = 2_000_000_000
RUN_STEPS_PER_JOB = 50_000
"""Over any m jobs, a run pass may take RUN_STEPS + RUN_STEPS_PER_JOB x m steps."""

FILE_BYTES = 2**30
"""The command's input, once decompressed."""

FILE_CELLS = 100_000_000
"""Rows x columns in the command's input."""

FILE_JOBS = 20_000_000
"""Rows in the command's input, and jobs after --count."""
