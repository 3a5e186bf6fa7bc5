"""Which columns of a table hold an orbit: a position and perhaps a velocity, or latitude, longitude and height."""

import re
from dataclasses import dataclass

from ...errors import InputError, suggestion
from ..frame_names import frames_in_header
from ..sheets.axes import axis_column, triples
from ..sheets.sheet import Sheet
from ..written_units import ANGLE, LENGTH, SPEED, WrittenUnit, label_of, names_in, unit_of, words

_POSITION = re.compile(r"r|p|pos|posn|position|positions|loc|location|xyz|coord|coords|sv|ephem|ephemeris")
_VELOCITY = re.compile(r"v|vel|velocity|velocities|dot|rdot|d")
_NEITHER = re.compile(
    r"sun|moon|sigma|std|err|error|cov|acc|accel|acceleration|a|mag|b|gyro|angular|ang|rate|w|omega|q|target|station"
    r"|site|rel|relative|delta|diff|residual|body|h|dop|accuracy|wheel|ned|enu"
)
_LATITUDE, _LONGITUDE = r"(gd|gc|g|geo)?lat(itude)?(gd|gc)?", r"(gd|gc|g|geo)?(lon|long|lng|longitude)"
_HEIGHT, _RADIUS = r"(gd)?alt(itude)?|height|hgt|h|hae|elevation|elev", r"radius|rmag|r|rad|distance"
_NOT_OURS = re.compile(
    r"mag|magnetic|geomagnetic|qd|sun|solar|subsolar|station|site|observer|target|ground|rate|sigma|err|error|arg"
)


@dataclass(frozen=True)
class OrbitColumns:
    """Three columns of a place, three of a velocity or none, and the unit of length that the user gives."""

    place: tuple[int, ...]
    velocity: tuple[int, ...] = ()
    geographic: bool = False
    unit: WrittenUnit | None = None


def named_orbit(sheet: Sheet, flag: str, *, geographic: bool) -> OrbitColumns:
    """By X,Y,Z or X,Y,Z,VX,VY,VZ, with or without :UNIT. A vector's name stands for its elements."""
    names, _, written = flag.rpartition(":")
    names = names if (unit := unit_of(written, LENGTH) if names else None) else flag
    columns = []
    for name in names_in(names):
        if not (found := sheet.elements(name.strip()) or [at for at in [sheet.column(name)] if at is not None]):
            raise InputError(
                f"{sheet.where}: there is no column {name!r} for --orbit-columns. {suggestion(name, sheet.names)}"
            )
        columns += found
    if len({*columns}) != len(columns) or len(columns) not in (3, 6):
        raise InputError(
            f"--orbit-columns {flag}: name X,Y,Z or X,Y,Z,VX,VY,VZ or LAT,LON,HEIGHT, and perhaps :m or :km."
        )
    geographic = geographic or any(
        re.fullmatch(_LATITUDE, word) for word in label_of(sheet.names[columns[0]], "", ANGLE).words
    )
    return OrbitColumns(tuple(columns[:3]), () if geographic else tuple(columns[3:]), geographic, unit)


def find_orbit(sheet: Sheet, notes: list[str]) -> OrbitColumns | None:
    """Cartesian columns go before geographic ones, and a frame that is named before one that is not."""
    places = {
        stem: columns for stem, columns in triples(sheet, LENGTH)[0].items() if _is_position(sheet, stem, columns)
    }
    if not places:
        return _geographic(sheet)
    frames = {stem: frames_in_header([sheet.names[at] for at in columns]) for stem, columns in places.items()}
    named = [
        stem
        for stem in places
        if (len(frames[stem]) == 1 and frames[stem][0].isupper() and frames[stem][0][0] != "G")
        or frames[stem] == ["GCRF"]
    ]
    stem = next(iter(named or places))
    others = [sheet.listed(columns) for other, columns in places.items() if other != stem]
    if others and len({tuple(found) for found in frames.values()}) < len(places):
        raise InputError(
            f"{sheet.where}: the position may be {sheet.listed(places[stem])} or {others[0]}. Choose with "
            "--orbit-columns X,Y,Z."
        )
    speeds = [
        columns
        for own, columns in triples(sheet, SPEED)[0].items()
        if _is_velocity(sheet, own, columns)
        and frames_in_header([sheet.names[at] for at in columns]) in (frames[stem], *[[]] * (not others))
    ]
    if len(speeds) > 1:
        notes.append(
            f"{sheet.where}: there are several velocities, and none is read. --orbit-columns X,Y,Z,VX,VY,VZ names one."
        )
    return OrbitColumns(places[stem], speeds[0] if len(speeds) == 1 else ())


def _is_position(sheet: Sheet, stem: str, columns: tuple[int, ...]) -> bool:
    label, said = axis_column(sheet, columns[0], LENGTH).label, stem.split("_")
    if any(_NEITHER.fullmatch(word) or _VELOCITY.fullmatch(word) for word in said):
        return False
    if axis_column(sheet, columns[0], SPEED).label.unit:
        return False
    is_gmat = bool(re.fullmatch(r"\w+\.(\w+\.)?X", sheet.names[columns[0]]))
    by_name = (
        stem in ("", "_".join(words(label.unclear)))
        or any(map(_POSITION.fullmatch, said))
        or frames_in_header([stem])
        or said in (["gps"], ["gnss"])
    )
    return bool(label.unit or by_name or is_gmat)


def _is_velocity(sheet: Sheet, stem: str, columns: tuple[int, ...]) -> bool:
    said = stem.split("_")
    has_unit = axis_column(sheet, columns[0], SPEED).label.unit
    return bool(has_unit or any(map(_VELOCITY.fullmatch, said))) and not any(map(_NEITHER.fullmatch, said))


def _geographic(sheet: Sheet) -> OrbitColumns | None:
    def having(pattern: str) -> list[int]:
        found = sheet.having(rf"(.* )?({pattern})( .*)?")
        found = [at for at in found if not any(map(_NOT_OURS.fullmatch, label_of(sheet.names[at], "", ANGLE).words))]
        return [at for at in found if not re.fullmatch("[hr]", sheet.names[at], re.I) or sheet.names[at].islower()]

    latitudes, longitudes = having(_LATITUDE), having(_LONGITUDE)
    if not latitudes or not longitudes:
        return None
    heights = [at for pattern in ("(gd)?alt(itude)?|height", _RADIUS, _HEIGHT) for at in having(pattern)]
    heights = [
        at for at in heights if at not in (*latitudes, *longitudes) and not label_of(sheet.names[at], "", ANGLE).unit
    ]
    if not heights:
        raise InputError(
            f"{sheet.where}: {sheet.listed([latitudes[0], longitudes[0]])} have no column of heights beside them. Name "
            "it "
            "with --orbit-columns LAT,LON,HEIGHT:km, or give a TLE."
        )
    if len(latitudes) > 1 or len(longitudes) > 1:
        raise InputError(
            f"{sheet.where}: the place may be in any of {sheet.listed([*latitudes, *longitudes][:6])}. "
            "Choose with --orbit-columns LAT,LON,HEIGHT."
        )
    return OrbitColumns((latitudes[0], longitudes[0], heights[0]), geographic=True)
