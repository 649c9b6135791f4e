"""The one table of *roles*: what a column may hold in each kind of file, and the headings that say
so.

A pattern is searched for in a heading as `headings.fits` does. A heading that holds a role's word
and one that changes its meaning, as "setup_time" and "min_capacity" do, gives no role.
"""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

from flowbatch._time.units import unit_named
from flowbatch.io.headings import fits, words
from flowbatch.io.values.notation import FORM_NAMES, TIMED, Form


class Clue(NamedTuple):
    """A sign that a column has some role. The defaults fit any column."""

    heading: str = ""
    forms: Collection[Form] = ()  # of its cells
    unless: str | None = None  # a heading that rules it out
    takes_first: bool = False  # of several that fit

    def fits(self, name: str, form: Form | None) -> bool:
        is_ruled_out = self.unless is not None and fits(name, self.unless)
        has_form = not self.forms or form in self.forms
        return has_form and fits(name, self.heading) and not is_ruled_out


class Role(NamedTuple):
    noun: str
    clues: list[Clue]  # the surest first
    option: str | None = None  # that names its column, beside `role`; without the file's prefix
    is_needed: bool = False
    known_words: str | None = None  # a heading with any other is taken with a notice

    def columns(
        self, header: Sequence[str], forms: Sequence[Form | None], among: Collection[int]
    ) -> list[int]:
        """The columns that fit the surest clue that any column fits."""
        for clue in self.clues:
            if found := [at for at in sorted(among) if clue.fits(header[at], forms[at])]:
                return found[:1] if clue.takes_first else found
        return []

    def unknown_words(self, name: str) -> list[str]:
        if self.known_words is None:
            return []
        known = re.compile(f"({self.known_words}|in|of|the)+")
        return [word for word in words(name) if not (known.fullmatch(word) or unit_named(word))]


# A log.

UNIT = "(ns|us|ms|s|sec|seconds|min|minutes)?"
RELEASE = (
    "^(releas(e|ed)|arriv(al|e|ed|es)|ready|timestamp|datetime|time|ts|t)"
    f"(time|at|date|stamp)?{UNIT}$"
)
DEADLINE = f"^(deadline|due)(time|at|by|date)?{UNIT}$"
MAX_WAIT = "^maxwait$"
START = "^(flowbatch)*start$"

# The parts of a time, in any file.

ANY_TIMES = f"{RELEASE}|^(dates?|datum)$"
DATE = (
    "(date|datum|fecha|päivä|дата|日期|日付|날짜|tarih)$|^dayof|^(data|dato|dag|tag|d[ií]a|jour)$"
)
DATE_PARTS = (
    "^(year|jahr|año|ano|anno|année)$",
    "^(month|monat|m[eê]s|mese|mois)$",
    "^(day|tag|d[ií]a|giorno|jour)$",
)
WEEKDAY = "^((week)?day|dayofweek|wochentag)$"
TIME_OF_DAY = "(time|zeit|hora|heure|tijd|tid|hhmm|clock)$"
OFFSET = "^((utc|gmt|tz|time(zone)?)?offset(h|hours|min|minutes)?|tz|timezone)$"
BEGINS = r"start|begin|^(valid|date|time)?from|from$|von$|\b(desde|inicio|d[eé]but|anfang|van)\b"
ENDS = (
    r"^(end(?!e?x)|until|to($| (utc|gmt|local)))|end(e|ing|time|utc|date)?$|until$"
    r"|^(valid|date|time)to|^(datum|zeit)?bis$|^settlementdate$"
    r"|\b(end|ending|ends|he|till?|hasta|fin|tot)\b"
)
NOTES = "^(notes?|comments?|remarks?|description)$"

# Prices.

NOT_A_PRICE = r"^(?!.*(watt|\bper\b|price)).*"  # as in "dollars per megawatt hour"
HOURS = rf"^(hr|he|stunde|h?ora|heure|uur|hourending)$|{NOT_A_PRICE}\bhours?\b"
PERIODS = r"\b(period|periodo|interval|isp|ptu|mtu|slot|quarter|block)\b|period$|^sp$"
PRICE_TIMES = Role(  # among which are the beginnings and the ends
    "times", [Clue(forms=TIMED), Clue(f"{BEGINS}|{ENDS}|time|^ts$|unix|epoch", [*FORM_NAMES])]
)
PRICES = [
    Clue(forms=["number"], unless=f"{HOURS}|{PERIODS}"),
    Clue(forms=["number"]),
    Clue("^(price|cost|rate|value)$"),  # so that the error names a cell
]
TARIFF_ROLES = {
    "end": Role("ends", [Clue(ENDS, TIMED, "start$"), Clue(ENDS, unless="start$|settlement")]),
    "time": Role("beginnings", [Clue(BEGINS), Clue()], "time"),
    "value": Role("prices", PRICES, "column", is_needed=True),
}

# A shop.

DURATIONS = "latenc|duration|time|^(ns|us|ms|s|sec|seconds|min|minutes|hours)$"
RUNNING = (
    "time|duration|latency|length|batch|run|running|cycle|process|processing|proc|op|operation|step"
    "|machine|oven|furnace|recipe|program|programme|total|std|standard|nominal|planned|mean|avg"
    "|bake|baking|cure|curing|fire|firing|heat|heating|soak|hold|dwell|wash|treatment|service"
)
CHANGING = "set.?up|change.?over|clean|switch|transition"
OTHER_TIMES = (
    rf"{CHANGING}|queue|wait|\b(move|lead|transfer|transport|travel|cool|cooling|cooldown|warm"
    r"|warmup|preheat|load|loading|unload|unloading|idle|down|downtime|start|end|due|ready|lag"
    r"|zone|timezone|timestamp|timeout|shelf|life|lifetime|max|maximum|minimum|per|prep|preparation"
    r"|inspection|qc|rework|handling|delivery|shipping|storage|delay|buffer|slack|break|teardown"
    r"|maintenance|repair|takt)\b|^min (time|duration)"
)
LEAST = r"\b(min|minimum|least|lower|used|free|spare|remaining)\b|^min"
HOLDING = "capacity|max|maximum|batch|load|kg|t|l|m3|pcs|pieces|units|jobs|trays|racks"
MACHINES = (
    "(machine|furnace|oven|kiln|resource|equipment|asset|line|station|workcent(er|re)|autoclave"
    "|tool|server|vehicle|ofen|maschine|anlage|four|horno|máquina)s?(name|id|code|no)?"
)
FAMILIES = (
    "(family|recipe|product|sku|item|part|material|article|type|grade|colou?r|group|class|job"
    "|order|state|programme|program|model|flavou?r|format|tool|mou?ld|alloy)?(name|id|code|no)?"
)
FROM, TO = "(from|last|prev|previous|current|old|source|von)", "(to|next|new|target|nach)"

RUN_TIMES = Role("durations", [Clue(DURATIONS, unless=OTHER_TIMES)], known_words=RUNNING)
FAMILY_ROLES = {
    "label": Role(
        "labels", [Clue(unless="^machines?$", takes_first=True)], "label", is_needed=True
    ),
    "machine": Role("machines", [Clue("^machines?$")]),
    "duration": RUN_TIMES._replace(option="duration"),
    "capacity": Role(
        "capacities", [Clue("capacity", unless=LEAST)], "capacity", known_words=HOLDING
    ),
    "energy": Role("energies", [Clue("^energy(kwh|mwh)?$")], "energy"),
}
MACHINE_ROLES = {
    "name": Role("names", [Clue("^(name|machine)$"), Clue(takes_first=True)]),
    "capacity": Role(
        "capacities",
        [Clue("^(max(imum)?)?capacity|^max(imum)?load", unless=LEAST)],
        known_words=HOLDING,
    ),
    "min_load": Role("least loads", [Clue("^min(imum)?(load|capacity)|^capacitymin")]),
    "families": Role("families", [Clue("^(families|family|recipes|runs)$")]),
    "available": Role("times available", [Clue("^available(utc)?$")]),
    "closed": Role("closures", [Clue("^closed(utc)?$")]),
    "busy_until": Role("times at which they come free", [Clue("^busyuntil(utc)?$")]),
    "last_family": Role("last families", [Clue("^last(family|recipe)$")]),
    "energy_factor": Role("energy factors", [Clue("^energyfactor$")]),
}
SETUP_ROLES = {
    "from": Role("last families", [Clue(f"^({FROM}{FAMILIES}|{FAMILIES}{FROM})$")]),
    "to": Role("next families", [Clue(f"^({TO}{FAMILIES}|{FAMILIES}{TO})$")]),
    "cost": Role("costs", [Clue("cost")]),
    "time": Role(
        "times",
        [Clue(f"{DURATIONS}|^({CHANGING})", unless="waste|scrap|loss|type|kind")],
        known_words=f"{RUNNING}|{CHANGING}|set|up|change|over|ing",
    ),
}
ROUTE_ROLES = {
    "route": Role("routes", [Clue("^rout(e|ing)(id|name|no)?$"), Clue(takes_first=True)]),
    "step": Role("steps", [Clue("^(step|seq|sequence|op|operation)(no|number)?$", ["number"])]),
    "family": Role("families", [Clue("^(family|recipe)$"), Clue("^(step|operation|process)$")]),
    "machine": Role("machines", [Clue("^machines?$"), Clue(f"^{MACHINES}$")]),
    "min_lag": Role("least lags", [Clue("^min(imum)?lag")]),
    "max_lag": Role("longest lags", [Clue("^max(imum)?lag")]),
    "duration": RUN_TIMES,
}

# Closures.

FIRST, LAST = f"{BEGINS}|^first", f"{ENDS}|^last"
LENGTHS = r"days|nights|weeks|hours|minutes|duration|length|\b(tage|dauer|jours|d[ií]as|hrs|mins)\b"
HARMLESS = (  # of what only describes a closure
    rf"{NOTES}|name|title|summary|subject|reason|holiday|event|^value$|^column\d+$"
    r"|^(id|no|nr|year|month|(week)?day|dayofweek)$"
)


def closure_roles(forms: Collection[Form] = (*TIMED, "date")) -> dict[str, Role]:
    """The roles for closures. A time of day is surer than a date, which it brings along."""
    by_sureness: list[Collection[Form]] = [["time"], forms]
    begins = [Clue(name, own, LAST) for name in (FIRST, "") for own in by_sureness]
    return {
        "end": Role("ends", [Clue(LAST, own) for own in by_sureness], "end"),
        "time": Role("dates or beginnings", begins, "time", is_needed=True),
        "machine": Role("machines", [Clue(f"^{MACHINES}$")]),
    }


# Durations by size.

RATES = (
    r"throughput|persec|[qrfti]ps$|/ ?s(ec(ond)?)?\b"
    r"|(infer|inference|request|sample|item|token)s?s(ec(ond)?)?$"
)
PER_JOB = "(per|ms|us)(item|sample|image|img|req|tok|job|example|query)"
REPEATS = "^(run|trial|rep|repeat|repetition|iter|iteration|seed)$"
SIZES = [Clue("^(max)?(batch|size|batchsize|bs|b|n|jobs)$"), Clue("batchsize$")]
DURATION_ROLES = {
    "size": Role("batch sizes", SIZES, "size", is_needed=True),
    "duration": Role("durations", [Clue(DURATIONS, unless=RATES)], "column", is_needed=True),
}
DURATION_ROLES_OF_TWO = {  # columns, whose names need say nothing
    "size": DURATION_ROLES["size"]._replace(
        clues=[*SIZES, Clue(unless=DURATIONS, takes_first=True), Clue(takes_first=True)]
    ),
    "duration": DURATION_ROLES["duration"]._replace(clues=[Clue()]),
}

# Timetables.

SERVICES = "^(stop|station|route|line|service|direction|calendar|queue|season)(id|name|code)?$"
DEPARTURES = [Clue("^time$"), Clue("depart", TIMED), Clue(forms=TIMED), Clue()]
TIMETABLE_ROLES = {
    "time": Role("times", DEPARTURES, "time", is_needed=True),
    "period": Role("period", [Clue("^period$", takes_first=True)]),
    "day": Role("days of the week", [Clue(f"{WEEKDAY}|^(week)?days$", takes_first=True)]),
}

SIDE_ROLES = {
    "tariff": TARIFF_ROLES,
    "families": FAMILY_ROLES,
    "machines": MACHINE_ROLES,
    "setups": SETUP_ROLES,
    "routes": ROUTE_ROLES,
    "closed": closure_roles(),
    "duration": DURATION_ROLES,
    "timetable": TIMETABLE_ROLES,
}
"""By the prefix of each file's options."""
