# The cheapest plans of families that pay a price for each batch, and never wait for a machine.
#
# A *stream* is a family's jobs in release order. Its plan splits them into groups, each leaving at
# its own cheapest time, and costs weight x start for each job plus the price of each start. The
# records are described in `records.py`.

from libc.stdint cimport int64_t

from .common cimport NEVER, address

cdef extern from *:
    const int64_t UNSERVED "((int64_t) 1 << 61)"  # the cost of what cannot be done

ctypedef struct Job:
    int64_t release
    int64_t latest
    int64_t weight_before
    int64_t drops_before
    int64_t full

ctypedef struct StreamPlan:
    int64_t cost
    int64_t start
    int64_t end

ctypedef struct Stream:
    int64_t first
    int64_t end
    int64_t family
    int64_t tables
    int64_t most
    int64_t less_weight
    int64_t by_size
    int64_t is_even

ctypedef struct Table:
    int64_t first
    int64_t end
    int64_t duration
    int64_t service
    int64_t share

ctypedef struct Kink:
    int64_t time
    int64_t price
    int64_t slope
    int64_t threshold
    int64_t next

ctypedef struct Plans:
    const Job* jobs
    const StreamPlan* plans
    const Table* tables
    const Kink* kinks
    const int64_t* table_of
    const int64_t* release_kinks
    int64_t* near  # by table: the kink last looked up
    bint may_drop
    int64_t work


cdef inline int64_t last_by(
    const int64_t* times, int64_t stride, int64_t first, int64_t end, int64_t at, int64_t t
) noexcept nogil:
    # The last of first..end with times[i * stride] <= t, or first - 1. The search begins at `at`.
    cdef int64_t low = at, high = at, step = 1
    while low >= first and times[low * stride] > t:
        high, low, step = low, max(low - step, first - 1), 2 * step
    while high < end and times[high * stride] <= t:
        low, high, step = high, min(high + step, end), 2 * step
    while high - low > 1:
        at = (low + high) >> 1
        if times[at * stride] <= t:
            low = at
        else:
            high = at
    return low


cdef inline int64_t arrived(const Job* jobs, int64_t first, int64_t end, int64_t t) noexcept nogil:
    # The first job from `first` on that comes after t. A record stands at `end` too.
    return last_by(&jobs.release, sizeof(Job) // sizeof(int64_t), first, end, first, t) + 1


cdef inline int64_t kink_at(Plans* p, int64_t table, int64_t t) noexcept nogil:
    p.near[table] = last_by(
        &p.kinks.time, sizeof(Kink) // sizeof(int64_t),
        p.tables[table].first, p.tables[table].end, p.near[table], t,
    )
    return p.near[table]


cdef inline int64_t price_at(const Kink* kink, int64_t t) noexcept nogil:
    return kink.price + kink.slope * (t - kink.time)


cdef inline StreamPlan cheapest_start(
    Plans* p, int64_t at, int64_t t, int64_t latest, int64_t weight
) noexcept nogil:
    # The least weight x start + price, for a start from t, which follows kink `at`, to `latest`.
    cdef const Kink* kinks = p.kinks
    cdef StreamPlan best = StreamPlan(weight * t + price_at(&kinks[at], t), t, 0)
    cdef int64_t k = at + 1, cost
    if kinks[k].time == NEVER:
        return best
    while weight < kinks[k].threshold:
        k = kinks[k].next
    cost = weight * kinks[k].time + kinks[k].price
    if cost >= best.cost:
        return best
    if kinks[k].time <= latest:
        return StreamPlan(cost, kinks[k].time, 0)
    # The cheapest kink is too late. None that an edge of a hull passes over beats both its ends.
    k = at + 1
    while kinks[k].time <= latest:
        at, cost, p.work = k, weight * kinks[k].time + kinks[k].price, p.work + 1
        if cost < best.cost:
            best = StreamPlan(cost, kinks[k].time, 0)
        if weight >= kinks[k].threshold:
            return best
        k = kinks[k].next if kinks[kinks[k].next].time <= latest else k + 1
    cost = weight * latest + price_at(&kinks[at], latest)
    if t < latest and cost < best.cost:
        best = StreamPlan(cost, latest, 0)
    return best


cdef inline StreamPlan first_group(
    Plans* p, const Stream* stream, int64_t j, int64_t weight_before, int64_t t, int64_t come,
    int64_t last, const int64_t* waiting_costs,
) noexcept nogil:
    # The cheapest plan that begins with jobs from j up to `last` at most, not before t.
    #
    # The jobs before `come` are there by t, and a plan from such a job k costs waiting_costs[k].
    # With one duration a group takes all that it can. It then costs at least the wait of those
    # jobs, plus the cheapest plan for the rest, since leaving jobs out of a plan adds nothing.
    cdef const Job* jobs = p.jobs
    cdef StreamPlan best = StreamPlan(UNSERVED, t, last), own
    cdef int64_t k, s, at, weight, rest, table = p.table_of[stream.tables]
    cdef int64_t waiting = jobs[come].weight_before - weight_before
    for k in range(j + 1 if stream.by_size else min(come, last), last + 1):
        s, weight = max(t, jobs[k - 1].release), jobs[k].weight_before - weight_before
        if s > jobs[j].latest:
            break
        if stream.by_size:
            table = p.table_of[stream.tables + k - j]
        elif k > come and waiting * s + p.plans[come].cost >= best.cost:
            break
        elif k < last and jobs[k].release <= s:
            continue
        rest = waiting_costs[k] if k < come else p.plans[k].cost
        rest += weight * p.tables[table].service
        p.work += 1
        if rest + weight * s < best.cost:
            at = p.release_kinks[k - 1]
            if stream.by_size or s > jobs[k - 1].release:
                at = kink_at(p, table, s)
            own = cheapest_start(p, at, s, jobs[j].latest, weight)
            if own.cost + rest < best.cost:
                best = StreamPlan(own.cost + rest, own.start, k)
    return best


cdef inline int64_t drop_cost(const Job* jobs, int64_t j) noexcept nogil:
    return jobs[j + 1].drops_before - jobs[j].drops_before


cdef inline StreamPlan with_choices(
    Plans* p, const Stream* stream, int64_t j, int64_t t, int64_t come, int64_t* costs
) noexcept nogil:
    # `remaining` for durations by size or dropping, where every job has the same weight.
    #
    # In a long queue, the jobs at the front count only what any seat must cost at least.
    cdef const Job* jobs = p.jobs
    cdef int64_t i, table, weight, cost, rest, first, total, seat = UNSERVED, best = UNSERVED
    cdef int64_t front = max(j, come - 2 * stream.most)
    for i in range(come - 1, front - 1, -1):
        weight = jobs[i].weight_before
        costs[i] = first_group(p, stream, i, weight, t, come, jobs[i].full, costs).cost
        if p.may_drop:
            rest = costs[i + 1] if i + 1 < come else p.plans[come].cost
            costs[i] = min(costs[i], rest + drop_cost(jobs, i))
    if front == j:
        return StreamPlan(costs[j], t, 0)
    for i in range(1 if stream.by_size else stream.most, stream.most + 1):
        table = p.table_of[stream.tables + i * stream.by_size]
        weight = jobs[j + i].weight_before - jobs[j].weight_before
        cost = cheapest_start(p, kink_at(p, table, t), t, NEVER, weight).cost
        seat = min(seat, (cost + weight * p.tables[table].service) // i)
    first = j if p.may_drop else front
    total = (first - j) * seat if seat <= UNSERVED // max(first - j, 1) else UNSERVED
    for i in range(first, front + stream.most):
        if i >= front:
            best = min(best, total + costs[i])
        total = min(total + (min(seat, drop_cost(jobs, i)) if p.may_drop else seat), UNSERVED)
    p.work += front - first
    return StreamPlan(best, t, 0)


cdef inline StreamPlan remaining(
    Plans* p, const Stream* stream, int64_t j, int64_t weight_before, int64_t t, int64_t come,
    int64_t* scratch,
) noexcept nogil:
    # A bound on the plans from job j on that start nothing before t. It stays the same until t
    # passes its `start`. `scratch` has room for every job.
    cdef const Job* jobs = p.jobs
    cdef int64_t groups, at, total = 0, start = NEVER
    cdef StreamPlan own
    if come == j:
        return p.plans[j]
    if stream.by_size or p.may_drop:
        return with_choices(p, stream, j, t, come, scratch)
    if jobs[j].latest < t:
        return StreamPlan(UNSERVED, t, 0)
    at = kink_at(p, p.table_of[stream.tables], t)
    while jobs[j].full < come:
        groups = (come - j - 1) // stream.most if stream.is_even else 1
        own = cheapest_start(
            p, at, t, jobs[j + (groups - 1) * stream.most].latest,
            jobs[jobs[j].full].weight_before - weight_before,
        )
        if own.cost >= UNSERVED:
            return StreamPlan(UNSERVED, t, 0)
        total, start, p.work = total + groups * own.cost, min(start, own.start), p.work + 1
        j = j + groups * stream.most if stream.is_even else jobs[j].full
        weight_before = jobs[j].weight_before
    own = first_group(p, stream, j, weight_before, t, come, jobs[j].full, NULL)
    return StreamPlan(min(total + own.cost, UNSERVED), min(start, own.start), 0)


cdef inline Plans plans_of(queues, prices, int64_t[::1] near) except *:
    cdef const Job[::1] jobs = queues.jobs
    cdef const StreamPlan[::1] plans = prices.plans
    cdef const Table[::1] tables = prices.tables
    cdef const Kink[::1] kinks = prices.kinks
    return Plans(
        &jobs[0], &plans[0], &tables[0], &kinks[0], address(queues.table_of),
        address(prices.release_kinks), &near[0], queues.may_drop, 0,
    )
