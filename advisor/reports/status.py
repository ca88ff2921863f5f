"""When the last night ran and how it ended, for a person or a monitor."""

from dataclasses import dataclass
from datetime import date, datetime

from advisor.postgres.database import Database
from advisor.reports.books import open_books
from advisor.text import printable

_PROBLEMS = {
    "ok": None,
    "running": None,
    "incomplete": "The last night left work for the next.",
    "failed": "The last night failed.",
    "killed": "The last night was stopped before its end. The next `advisor run` finishes its work.",
    "never": "No night has run yet.",
}


@dataclass(frozen=True)
class Status:
    """The fields are those of the JSON, and stay compatible."""

    database: str
    ok: bool
    outcome: str
    problem: str | None
    day: date | None = None
    message: str | None = None
    started_at: datetime | None = None
    finished_at: datetime | None = None
    duration_seconds: float | None = None
    age_seconds: float | None = None  # since it finished; since it started, if it has not
    last_success_at: datetime | None = None


def read_status(database: Database, max_age_hours: float | None = None) -> Status:
    with open_books(database, ["nights"]) as books:
        night = books.last_night
        if night is None:
            return Status(database.name, False, "never", _PROBLEMS["never"])
        unfinished = night.outcome == "running"
        outcome = "killed" if unfinished and not books.night_under_way() else night.outcome
    finished_at = None if unfinished else night.finished_at
    age = max(0.0, (night.now - (finished_at or night.started_at)).total_seconds())
    problem = _PROBLEMS[outcome]
    if problem is None and max_age_hours is not None and age > max_age_hours * 3600:
        event = "started" if unfinished else "ended"
        problem = f"The last night {event} {_span(age)} ago, and the limit is {max_age_hours:g} h."
    return Status(
        database=database.name,
        ok=problem is None,
        outcome=outcome,
        problem=problem,
        day=night.day,
        message=night.message,
        started_at=night.started_at,
        finished_at=finished_at,
        duration_seconds=round((finished_at - night.started_at).total_seconds(), 3) if finished_at else None,
        age_seconds=round(age, 3),
        last_success_at=night.last_success_at,
    )


def _span(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.1f} {unit}"
    return f"{seconds:.1f} s"


def status_text(status: Status) -> str:
    def moment(at: datetime | None) -> str | None:
        return f"{at:%Y-%m-%d %H:%M:%S} UTC" if at else None

    facts = {
        "Database": status.database,
        "Last night": status.day and str(status.day),
        "Outcome": status.outcome,
        "Message": status.message,
        "Started": moment(status.started_at),
        "Finished": moment(status.finished_at),
        "Took": None if status.duration_seconds is None else _span(status.duration_seconds),
        "Age": None if status.age_seconds is None else _span(status.age_seconds),
        "Last success": moment(status.last_success_at),
    }
    lines = [f"{label:<14}{printable(value)}" for label, value in facts.items() if value]
    return "\n".join([*lines, *(["", status.problem] if status.problem else [])])


def prometheus_text(status: Status) -> str:
    """Prometheus's text format. A gauge with no value yet is left out."""
    escaped = printable(status.database).replace("\\", "\\\\").replace('"', '\\"')
    label = f'database="{escaped}"'
    lines = []

    def gauge(name: str, meaning: str, samples: dict[str, float | datetime | None]) -> None:
        for position, (labels, value) in enumerate(samples.items()):
            if value is None:
                return
            if position == 0:
                lines.extend([f"# HELP advisor_{name} {meaning}", f"# TYPE advisor_{name} gauge"])
            number = round(value.timestamp(), 3) if isinstance(value, datetime) else value
            lines.append(f"advisor_{name}{{{labels}}} {number}")

    gauge(
        "ok", "1 if the last night ended well or is under way, and is not too old.", {label: int(status.ok)}
    )
    gauge(
        "last_night_outcome",
        "1 for the way the last night ended, 0 for the others.",
        {f'{label},outcome="{outcome}"': int(outcome == status.outcome) for outcome in _PROBLEMS},
    )
    gauge("last_night_start_timestamp_seconds", "When the last night started.", {label: status.started_at})
    gauge("last_night_duration_seconds", "How long the last night took.", {label: status.duration_seconds})
    gauge("last_success_timestamp_seconds", "When a night last ended well.", {label: status.last_success_at})
    return "\n".join(lines)
