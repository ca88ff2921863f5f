"""Reads the time stamps of logs, in whatever zone the server wrote them."""

import re
from datetime import UTC, datetime
from functools import lru_cache

STAMP_PATTERN = (
    r"[0-9]{4}-[0-9][0-9]-[0-9][0-9][ T][0-9:.]{8,18}+(?: [A-Z][A-Za-z]{1,4}+| ?[-+][0-9:]{1,4}[0-9]|Z|)"
)

_STAMP = re.compile(rb"(\d{4}-\d\d-\d\d)[ T](\d\d:\d\d):(\d\d(?:\.\d+)?) ?(.*)")
_OFFSET = re.compile(r"([-+])(\d\d?):?(\d\d)?")
_EPOCH = re.compile(rb"\d{9,10}(?:\.\d+)?")
# Hours east of UTC. Of the zones that share CST, IST or PST, these are the ones with most servers.
_ZONES_BY_OFFSET = {
    -11: "SST",
    -10: "HST",
    -9: "AKST HDT",
    -8: "PST AKDT",
    -7: "MST PDT",
    -6: "CST MDT",
    -5: "EST CDT",
    -4: "AST EDT",
    -3.5: "NST",
    -3: "ADT BRT ART",
    -2.5: "NDT",
    0: "UTC UCT GMT WET Z",
    1: "CET MET BST WEST WAT",
    2: "EET CEST MEST SAST CAT",
    3: "EEST MSK EAT IDT",
    5: "PKT",
    5.5: "IST",
    7: "WIB",
    8: "HKT AWST WITA SGT",
    9: "JST KST WIT",
    9.5: "ACST",
    10: "AEST ChST",
    10.5: "ACDT",
    11: "AEDT",
    12: "NZST",
    13: "NZDT",
}
_ZONES = {name: hours for hours, names in _ZONES_BY_OFFSET.items() for name in names.split()}


def seconds_of(stamp: bytes) -> float | None:
    """Seconds since 1970, or None if `stamp` is no time. An unknown zone is taken for UTC."""
    if parts := _STAMP.fullmatch(stamp):
        minute = _minute(parts[1], parts[2], parts[4])
        return None if minute is None else minute + float(parts[3])
    return float(stamp) if _EPOCH.fullmatch(stamp) else None


def moment(seconds: float | None) -> datetime | None:
    return None if seconds is None else datetime.fromtimestamp(round(seconds, 3), UTC)


@lru_cache(maxsize=256)
def _minute(day: bytes, time: bytes, zone: bytes) -> float | None:
    try:
        local = datetime.fromisoformat(f"{day.decode()} {time.decode()}+00:00")
    except ValueError:
        return None
    if not 1970 < local.year < 2200:
        return None
    name = zone.decode("latin-1")
    hours = _ZONES.get(name, 0)
    if offset := _OFFSET.fullmatch(name):
        hours = (int(offset[2]) + int(offset[3] or 0) / 60) * (-1 if offset[1] == "-" else 1)
    return local.timestamp() - hours * 3600
