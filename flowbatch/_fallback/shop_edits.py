"""The twin of `_compiled/shop_edits.pxd`."""

from itertools import pairwise
from typing import NamedTuple

from flowbatch._fallback.shop_plan import KEYS_PER_STEP, TimedBatch, TimedPlan, key_of
from flowbatch._support.kernel import NEVER

LONGEST_RUN = 4


class Edit(NamedTuple):
    machine: int
    at: int
    removed: int
    batches: list[TimedBatch]


def put_in_order(edits: list[Edit]) -> bool:
    edits.sort(key=lambda edit: edit[:3])
    return all(
        one.machine != other.machine or other.at >= one.at + one.removed
        for one, other in pairwise(edits)
    )


def all_fit(p: TimedPlan, edits: list[Edit]) -> bool:
    return all(b.fits(p.shop, edit.machine) for edit in edits for b in edit.batches)


def touch(a: Edit, b: Edit) -> bool:
    return a.machine == b.machine and a.at + a.removed == b.at


def join(p: TimedPlan, first: TimedBatch | None, second: TimedBatch | None) -> None:
    if first is not None:
        p.save(first)
        first.after = second
    if second is not None:
        p.save(second)
        second.before = first


def relink(p: TimedPlan, edits: list[Edit]) -> None:
    last = None
    for e, edit in enumerate(edits):
        line, end = p.lines[edit.machine], edit.at + edit.removed
        if e == 0 or not touch(edits[e - 1], edit):
            last = line[edit.at - 1] if edit.at else None
        for b in line[edit.at : end]:
            p.save(b)
            p.uncount(b)
        for b in edit.batches:
            join(p, last, b)
            b.machine, b.key, b.end, b.hold = edit.machine, NEVER, -1, 0
            b.holds_left, last = p.shop.most_holds, b
        p.count_batches(len(edit.batches) - edit.removed)
        if e + 1 == len(edits) or not touch(edit, edits[e + 1]):
            join(p, last, line[end] if end < len(line) else None)
            if end < len(line):
                p.enqueue(line[end], True)


def find_key(p: TimedPlan, b: TimedBatch) -> bool:
    low, other = -KEYS_PER_STEP if b.before is None else b.before.key, b.after
    while other is not None and other.key == NEVER:
        other = other.after
    high = NEVER if other is None else other.key
    for j in b.jobs if p.shop.most_steps > 1 else ():
        job = p.shop.jobs[j]
        if job.previous >= 0:
            if (other := p.batch_of[job.previous]) is b:
                return False
            low = low if other.key == NEVER else max(low, other.key)
        if job.following >= 0:
            high = min(high, p.batch_of[job.following].key)
    b.key = key_of(b.start)
    if not low < b.key < high:
        b.key = low + min(max(high - low, 0), KEYS_PER_STEP) // 2
    return low < b.key < high or p.shop.most_steps == 1


def enqueue_placed(p: TimedPlan, edits: list[Edit]) -> bool:
    for edit in edits:
        for b in edit.batches:
            if not find_key(p, b):
                return False
            p.enqueue(b, True)
    return True
