"""Timers and tables that every section shares."""

import time

import flowbatch as fb


def best_time(work):
    """The best of up to 20 runs, stopping once two seconds are spent, and the result."""
    times = []
    while len(times) < 20 and sum(times) < 2:
        result = None  # or two results would count towards peak memory
        began = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - began)
    return min(times), result


def solver(workload, **options):
    """The work to time: from arrays to a full Schedule."""
    budget = workload.budget or fb.fewest_batches(fb.Problem(**workload.options)).num_batches
    return lambda: fb.solve(fb.Problem(**workload.options), max_batches=budget, **options)


def prove(workload, schedule):
    """Stop the run unless a certificate proves the schedule optimal."""
    problem, budget = fb.Problem(**workload.options), workload.budget or schedule.num_batches
    certificate = fb.certify(problem, schedule, max_batches=budget)
    fb.verify(problem, schedule.start, certificate=certificate)


def proven_time(workload, **options):
    """The time to solve. The proof comes after, and is not timed."""
    took, schedule = best_time(solver(workload, **options))
    prove(workload, schedule)
    return took


def seconds(amount):
    return f"{amount * 1000:.3g} ms" if amount < 0.9995 else f"{amount:.3g} s"


def header(*cells):
    print()
    row(*cells)
    row("---", *["--:"] * (len(cells) - 1))


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)
