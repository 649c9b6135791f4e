"""What other files say of the machines: which runs which family, for how long, and when not."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from flowbatch._model.families import Family
from flowbatch._model.shop import Machine
from flowbatch._time.column import Column
from flowbatch.errors import ArgumentRef, InputError, listed
from flowbatch.typing import Closure


class RunTimes:
    """The durations that files give. `by_machine` has None for a family's usual time."""

    def __init__(self) -> None:
        self.by_family: dict[str, Column] = {}
        self.by_machine: dict[str, dict[str, Column | None]] = {}
        self.names: set[str] = set()  # from a file of machines
        self.closed: dict[str, list[Closure]] = {}

    @property
    def machine_names(self) -> set[str]:
        return {*self.names, *self.by_machine}

    def add(self, family: str, machines: Sequence[str], span: Column | None) -> bool:
        """Note a span on some machines, or with none on any. Return whether it agrees with the
        rest.
        """
        tables: list[dict[str, Any]] = [self.by_machine.setdefault(one, {}) for one in machines]
        if span is None:
            for table in tables:
                table.setdefault(family, None)
            return True
        for table in tables or [self.by_family]:
            known, table[family] = table.get(family), span
            if known and int(known.values[0]) * known.unit != int(span.values[0]) * span.unit:
                return False
        return True

    def families(self, given: Mapping[str, Family] | None) -> Mapping[str, Family] | None:
        families = dict(given or {})
        for label, span in self.by_family.items():
            if (own := families.get(label, Family())).duration is not None:
                raise InputError(
                    (f"{label!r} has a duration in the routes, and in ", ArgumentRef("families")),
                    " too; leave one out.",
                )
            families[label] = replace(own, duration=span)
        return families or given

    def machines(self, given: Any) -> Any:
        """The argument `machines`: by default, those that the files name."""
        if not (self.by_machine or self.closed):
            return given
        if given == 1 and self.by_machine:
            given = [*map(Machine, self.by_machine)]
        is_listed = isinstance(given, list | tuple)
        if unknown := {*self.by_machine, *self.closed} - {
            one.name for one in (given if is_listed else ())
        }:
            what = "work" if unknown & self.by_machine.keys() else "closures"
            raise InputError(
                f"The machine(s) {listed(map(repr, sorted(unknown)))} have {what}, but ",
                (ArgumentRef("machines"), " does not name them. List them there, or leave it out."),
            )
        return [self.with_closures(self.with_durations(machine)) for machine in given]

    def with_closures(self, machine: Machine) -> Machine:
        if (closed := self.closed.get(str(machine.name))) is None:
            return machine
        own: Any = [] if machine.closed is None else machine.closed
        return replace(machine, closed=[*(own if isinstance(own, list) else [own]), *closed])

    def with_durations(self, machine: Machine) -> Machine:
        if (runs := self.by_machine.get(str(machine.name))) is None:
            return machine
        own = {family: span for family, span in runs.items() if span is not None}
        return replace(
            machine,
            families=[*runs] if machine.families is None else machine.families,
            durations={**own, **(machine.durations or {})} or None,
        )
