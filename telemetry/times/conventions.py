"""What the user says of the times and numbers that a file leaves open."""

from dataclasses import dataclass
from datetime import datetime, tzinfo

from ...errors import InputError
from ..celestial import TIME_SYSTEMS
from .written_dates import DATE_ORDERS, parse_time
from .zones import SCALE_NAMES, parse_zone

_DECIMAL_MARKS = {None: None, "point": ".", ".": ".", "comma": ",", ",": ","}


@dataclass(frozen=True)
class Conventions:
    """The flags, checked."""

    epoch: float | None = None
    zone: tzinfo | None = None
    scale: str = ""
    order: str | None = None
    decimal: str | None = None  # the mark itself
    shared: bool = False  # with other files, so that one which speaks for itself is not overruled


def conventions_of(
    epoch: str | datetime | None = None,
    time_zone: str | None = None,
    time_scale: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
) -> Conventions:
    zone = None if time_zone is None else parse_zone(time_zone)
    if time_zone is not None and zone is None:
        fix = (
            "For a time scale give --time-scale"
            if time_zone.upper() in SCALE_NAMES
            else "Write it like UTC, +02:00 or Europe/Berlin"
        )
        raise InputError(f"--time-zone: {time_zone!r} is not a zone. {fix}.")
    scale = SCALE_NAMES.get(name := (time_scale or "").upper(), name)
    if time_scale is not None and scale not in TIME_SYSTEMS:
        raise InputError(f"--time-scale: {time_scale!r} is not one of {', '.join(TIME_SYSTEMS)}.")
    if date_order not in (None, *DATE_ORDERS):
        raise InputError(f"--date-order: {date_order!r} is not one of {', '.join(DATE_ORDERS)}.")
    if decimal not in _DECIMAL_MARKS:
        raise InputError(f"--decimal: {decimal!r} is neither point nor comma.")
    start = None if epoch is None else parse_time(epoch, "--epoch")
    return Conventions(start, zone, scale, date_order, _DECIMAL_MARKS[decimal])
