"""Times of day and days of the week, as people write them."""

import re
from typing import Any

HOUR, DAY, WEEK = 3600, 86_400, 7 * 86_400
MONDAY = 4 * DAY  # the first after 1 January 1970
DAY_NAMES = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")

TIME_OF_DAY = r"(?:[01]?\d|2[0-4]):[0-5]\d(?::[0-5]\d)?"
TIME_OF_WEEK = re.compile(rf"(?:(?P<day>[a-z]{{2,}})\s+)?(?P<time>{TIME_OF_DAY})", re.IGNORECASE)


def in_seconds(hours: Any, minutes: Any, seconds: Any = 0) -> Any:
    """Add up a time of day. The parts may be numbers, or arrays of them."""
    return 3600 * hours + 60 * minutes + seconds


def parse_time_of_day(text: str) -> int:
    """The seconds from midnight of a text that matches TIME_OF_DAY."""
    return int(in_seconds(*map(int, text.split(":"))))


def parse_weekday(word: str) -> int:
    """0 for Monday, from two or more of a day's first letters. Raises ValueError."""
    return [len(word) >= 2 and name.startswith(word.lower()) for name in DAY_NAMES].index(True)
