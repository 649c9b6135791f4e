"""Read the durations that machines have of their own."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np

from flowbatch._model.families import TickFamily, as_labels
from flowbatch._model.shop import Machine
from flowbatch._model.tick_grid import TickGrid
from flowbatch._support.kernel import NEVER, Ints, Mask
from flowbatch._time.column import Column
from flowbatch._time.timebase import Timebase
from flowbatch.errors import ArgumentRef, InputError


def labels_run(machine: Machine) -> list[Hashable] | None:
    """The labels of the families that a machine can run, or None for all."""
    listed = machine.durations if machine.families is None else machine.families
    return None if listed is None else as_labels(listed)


class MachineDurations(NamedTuple):
    """The machines' own durations as they were given, before they are put on the grid."""

    machines: list[Machine]
    spans: dict[tuple[int, int], Column]  # by the numbers of a machine and of a family

    @classmethod
    def read(
        cls, machines: list[Machine], labels: list[Hashable], base: Timebase
    ) -> "MachineDurations | None":
        if all(machine.durations is None for machine in machines):
            return None
        numbers, spans = {label: at for at, label in enumerate(labels)}, {}
        for at, machine in enumerate(machines):
            for label, span in durations_of(machine).items():
                name = f"duration of {label!r} on machine {machine.name!r}"
                if not (column := base.read_one_span(span, name)).values[0]:
                    raise InputError(f"The {name} is {span!r}; give one above 0, or leave it out.")
                if label in numbers:
                    spans[at, numbers[label]] = column
        return cls(machines, spans)

    def table(self, families: list[TickFamily], is_by_size: list[bool], grid: TickGrid) -> Ints:
        """Durations by machine and family: the machine's own, or the family's; 0 if it cannot run
        it.
        """
        table = np.tile([family.duration for family in families], (len(self.machines), 1))
        for (machine, family), span in self.spans.items():
            if is_by_size[family]:
                raise InputError(
                    f"Machine {self.machines[machine].name!r} has its own duration for "
                    f"{families[family].label!r}, which also has durations by size or by ",
                    (ArgumentRef("per_job"), ". Give only one of the two."),
                )
            table[machine, family] = min(grid.length(span), NEVER)
        return np.where(self.runs(families), table, 0).astype(np.int64)

    def runs(self, families: list[TickFamily]) -> Mask:
        return np.array(
            [
                [own is None or family.label in own for family in families]
                for own in map(labels_run, self.machines)
            ]
        )

    def at_quickest(
        self, families: list[TickFamily], table: Ints, has_own: bool
    ) -> list[TickFamily]:
        """Give each family its least duration on any machine. Unless jobs have durations of their
        own, refuse a machine that lacks one.
        """
        runs = self.runs(families)
        if not has_own and np.any(lacking := runs & (table == 0)):
            machine, family = np.argwhere(lacking)[0].tolist()
            raise InputError(
                f"Machine {self.machines[machine].name!r} runs {families[family].label!r}, but has "
                "no duration for it. Give it one, or say which families it runs; or give ",
                (ArgumentRef("duration"), " for all that have none."),
            )
        # A family that no machine runs is refused or dropped later, so any duration will do.
        quickest = table.min(axis=0, where=runs, initial=max(int(table.max()), 1)).tolist()
        return [own._replace(duration=span) for own, span in zip(families, quickest, strict=True)]


def durations_of(machine: Machine) -> Mapping[Any, Any]:
    if not isinstance(machine.durations, Mapping | None):
        raise InputError(
            f"durations of machine {machine.name!r} is {machine.durations!r}; map each family that "
            "it runs to a span."
        )
    return machine.durations or {}
