# A shop as `shop_records.py` describes it: when a batch can start, and what it and its jobs cost.
#
# There are n jobs, M machines and F families.

from libc.stdint cimport int64_t

from .common cimport address

cdef enum:
    WHOLE = 1024
    MOST_OVERRUN = 64

cdef enum:
    START, MACHINE, PLACE

ctypedef struct Job:
    int64_t release
    int64_t arrival
    int64_t latest
    int64_t deadline
    int64_t due
    int64_t wait
    int64_t late
    int64_t late_fee
    int64_t drop_cost
    int64_t size
    int64_t size_share
    int64_t family
    int64_t min_duration
    int64_t max_duration
    int64_t machines
    int64_t previous
    int64_t following
    int64_t min_lag
    int64_t max_lag
    int64_t group
    int64_t group_size
    int64_t was_start
    int64_t was_machine
    int64_t move_cost

ctypedef struct Machine:
    int64_t last_family
    int64_t first_window
    int64_t end_window
    int64_t min_load

ctypedef struct Shop:
    const Job* jobs
    const Machine* machines
    const int64_t* windows
    const int64_t* hours
    const int64_t* capacity
    const int64_t* durations
    const int64_t* machine_durations
    const int64_t* setup_time
    const int64_t* setup_cost
    const int64_t* forbidden
    const int64_t* fee
    const int64_t* energy
    const int64_t* prices
    const int64_t* quota_edges
    int64_t n, M, F, num_hours, num_sizes, num_prices, num_periods, energy_parts
    int64_t is_metered, counts_flow_time, running, horizon, usual_duration, budget, penalty
    int64_t most_steps, most_holds, has_move_costs, ignores_time

ctypedef struct Clock:  # a machine after some of its batches
    int64_t free
    int64_t family

ctypedef struct Slot:
    int64_t start
    int64_t overrun  # past the end of the last window, or of the hours
    int64_t tries  # windows and hours looked at

ctypedef struct Claim:  # of a job, to a seat
    int64_t loss  # for its size, if it goes without
    int64_t job


cdef inline Shop shop_of(data) except *:
    cdef Shop s
    s.jobs, s.machines = <const Job*> address(data.jobs), <const Machine*> address(data.machines)
    s.windows, s.hours = address(data.windows), address(data.hours)
    s.capacity, s.durations = address(data.capacity), address(data.durations)
    s.machine_durations = address(data.machine_durations)
    s.setup_time, s.setup_cost = address(data.setup_time), address(data.setup_cost)
    s.forbidden = address(data.forbidden)
    s.fee, s.energy, s.energy_parts = address(data.fee), address(data.energy), data.energy_parts
    s.prices, s.quota_edges = address(data.prices), address(data.quota_edges)
    s.n, s.num_hours, s.num_prices = len(data.jobs), len(data.hours), len(data.prices)
    s.M, s.F = data.capacity.shape
    s.num_sizes, s.num_periods = data.durations.shape[1], len(data.quota_edges)
    s.is_metered, s.counts_flow_time = data.is_metered, data.counts_flow_time
    s.running, s.horizon, s.usual_duration = data.running, data.horizon, data.usual_duration
    s.budget, s.penalty = data.budget, data.penalty
    s.most_steps, s.most_holds = data.most_steps, data.most_holds
    s.has_move_costs, s.ignores_time = data.has_move_costs, data.ignores_time
    return s


cdef inline int64_t first_from(
    const int64_t* values, int64_t stride, int64_t low, int64_t high, int64_t least
) noexcept nogil:
    # The first of rows low..high whose value is `least` or more, or else `high`.
    cdef int64_t middle
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if values[middle * stride] < least else (low, middle)
    return low


cdef inline bint may_use(int64_t machines, int64_t m) noexcept nogil:
    return (machines >> min(m, 63)) & 1


cdef inline int64_t length_on(
    const Shop* s, int64_t m, int64_t family, int64_t least
) noexcept nogil:
    return max(least, s.machine_durations[m * s.F + family])


cdef inline bint can_take(const Shop* s, int64_t m, const Job* job) noexcept nogil:
    return (
        job.size <= s.capacity[m * s.F + job.family]
        and length_on(s, m, job.family, job.min_duration) <= job.max_duration
        and may_use(job.machines, m)
    )


cdef inline int64_t duration_of(const Shop* s, int64_t family, int64_t count) noexcept nogil:
    return s.durations[family * s.num_sizes + min(count, s.num_sizes - 1)]


cdef inline int64_t setup_time(const Shop* s, int64_t last, int64_t family) noexcept nogil:
    return 0 if s.setup_time == NULL else s.setup_time[last * s.F + family]


cdef inline Clock first_clock(const Shop* s, int64_t m) noexcept nogil:
    return Clock(s.windows[2 * s.machines[m].first_window], s.machines[m].last_family)


cdef inline int64_t period_of(const Shop* s, int64_t t) noexcept nogil:
    return first_from(s.quota_edges, 1, 1, s.num_periods, t + 1) - 1


cdef inline Slot first_slot(
    const Shop* s, int64_t m, int64_t t, int64_t setup, int64_t length
) noexcept nogil:
    # The first start from t on that is within the hours, and lies with its set-up in one window.
    # One that overruns is kept within twice the horizon, so that its costs cannot overflow.
    cdef int64_t before = t - 1, hour = 0, tries = 0
    cdef int64_t window = s.machines[m].first_window, end = s.machines[m].end_window
    length = max(length, 1)
    if not s.num_hours and s.windows[2 * window] + setup <= t <= s.windows[2 * window + 1] - length:
        return Slot(t, 0, 1)
    while before < t:
        before, tries = t, tries + 1
        if s.num_hours:
            hour = first_from(s.hours + 1, 2, hour, s.num_hours, t)
            if hour == s.num_hours:
                return Slot(min(t, 2 * s.horizon), t - s.hours[2 * hour - 1], tries)
            t = max(t, s.hours[2 * hour])
        window = first_from(s.windows + 1, 2, window, end, t + length)
        if window == end:
            return Slot(min(t, 2 * s.horizon), t + length - s.windows[2 * end - 1], tries)
        t = max(t, s.windows[2 * window] + setup)
    return Slot(t, 0, tries)


cdef inline int64_t prices_before(const Shop* s, int64_t t) noexcept nogil:
    cdef const int64_t* piece = s.prices + 3 * (first_from(s.prices, 3, 1, s.num_prices, t + 1) - 1)
    return piece[2] + piece[1] * (t - piece[0])


cdef inline int64_t batch_cost(
    const Shop* s, int64_t m, int64_t last, int64_t family, int64_t t, int64_t length
) noexcept nogil:
    # A batch's fee, running, set-up and energy: all but what its jobs pay.
    cdef int64_t cost = s.fee[m * s.F + family] + s.running * length, paid
    if s.setup_cost != NULL:
        cost += s.setup_cost[last * s.F + family]
    if s.num_prices:
        length = max(length, 1) if s.is_metered else 1
        paid = prices_before(s, t + length) - prices_before(s, t)
        cost += paid * s.energy[m * s.F + family] // (length * s.energy_parts)
    return cost


cdef inline int64_t penalty_for(const Shop* s, int64_t overrun) noexcept nogil:
    if overrun <= 0:
        return 0
    return s.penalty + s.penalty // s.usual_duration * min(overrun, MOST_OVERRUN * s.usual_duration)


cdef inline int64_t overrun_of(const Job* job, int64_t t, int64_t length) noexcept nogil:
    return max(t - job.latest, t + length - job.deadline)


cdef inline int64_t lateness_cost(const Job* job, int64_t end) noexcept nogil:
    cdef int64_t late = max(end - job.due, 0)
    return job.late * late + job.late_fee * (late > 0)


cdef inline bint is_as_before(const Job* job, int64_t m, int64_t t) noexcept nogil:
    return t == job.was_start and (job.was_machine < 0 or job.was_machine == m)


cdef inline int64_t job_cost(
    const Shop* s, const Job* job, int64_t t, int64_t length
) noexcept nogil:
    # A job's cost in a batch that starts at t, or at its release if that is later.
    t = max(t, job.release)
    cdef int64_t waited = t - job.arrival + s.counts_flow_time * length
    return job.wait * waited + lateness_cost(job, t + length)


cdef inline int64_t cost_with_penalty(const Shop* s, const Job* job, int64_t t) noexcept nogil:
    # A job's cost in its quickest batch, with the penalty for missing any deadline.
    cdef int64_t length = job.min_duration
    return job_cost(s, job, t, length) + penalty_for(s, overrun_of(job, t, length))


cdef inline void add_claim(const Shop* s, Claim* claims, int64_t count, Claim new) noexcept nogil:
    # Keep them in order: the greatest loss first, and then the earliest due date.
    while count and (
        claims[count - 1].loss < new.loss
        or (
            claims[count - 1].loss == new.loss
            and s.jobs[claims[count - 1].job].due > s.jobs[new.job].due
        )
    ):
        claims[count], count = claims[count - 1], count - 1
    claims[count] = new
