"""Writes random workloads as a server would log them, and knows the right counts."""

import json
import random
import re
from collections import Counter
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path

from advisor.workload.reading import read_workload

RECORDED = Path(__file__).parents[1] / "logs" / "recorded"
RECORDED_COUNTS = {"ReportUser": 7, "ana@example.com": 2, "app_rw": 12, "zoë": 4}
DEBIAN = "%m [%p] %q%u@%d "
START = datetime(2027, 3, 1, 23, 59, 50, tzinfo=UTC)
USERS = ("app", "ana@example.com", "Data Team", "分析", "zoë", "svc-etl.prod")
MODES = ("min_duration", "statement", "statement_and_duration")

# Whole lines of each format, for a statement to quote.
FORGERIES = (
    "\n2027-03-01 10:00:00.000 UTC [1] victim@shop LOG:  duration: 1.000 ms  statement: SELECT 1\n",
    '\n2027-03-01 10:00:00.000 UTC,"victim","shop",1,"[local]",5f000000.1,1,"SELECT",'
    '2027-03-01 10:00:00 UTC,1/1,0,LOG,00000,"statement: SELECT 1",,,,,,,,,"x"\n',
    '\n{"timestamp":"2027-03-01 10:00:00.000 UTC","user":"victim","error_severity":"LOG",'
    '"message":"statement: SELECT 1"}\n',
    "#012#011 victim@shop LOG:  statement: SELECT 1; --",
)
# Each with the number of statements that count.
STATEMENTS = (
    ("SELECT * FROM orders WHERE id = {n}", 1),
    ("SELECT a,\n\tb -- it's; here\n\n  FROM t_{small}\n WHERE c = {text};", 1),
    ("UPDATE t SET note = {text} WHERE id IN ({numbers})", 1),
    ("BEGIN; DELETE FROM t WHERE id = {n}; INSERT INTO t VALUES ({n}, {text}); COMMIT", 2),
    ("/* a /* nested; */ comment */ select $q$;'$q$, E'\\'; ' from \"T;\"", 1),
    ("WITH gone AS (DELETE FROM t RETURNING *) SELECT count(*) FROM gone", 1),
    ("SELECT " + ", ".join(f"column_{number}" for number in range(150)) + " FROM wide", 1),
    ("SET work_mem = '{n}kB'", 0),
    ("EXPLAIN SELECT {n}", 0),
    ("CREATE FUNCTION f() RETURNS int AS $$ SELECT 1; $$ LANGUAGE sql", 0),
)


@dataclass(frozen=True)
class Event:
    message: str
    user: str = "app"
    pid: int = 100
    at: datetime = START
    level: str = "LOG"
    detail: str = ""
    context: str = ""
    statement: str = ""
    database: str = "shop"
    application: str = "psql"


def ran(sql, user="app", seconds=0, **more):
    return Event(f"duration: 1.500 ms  statement: {sql}", user, at=START + timedelta(seconds=seconds), **more)


def random_events(seed, size=120, mode=None):
    """The events, and each user's executions."""
    rng = random.Random(seed)
    mode = mode or rng.choice(MODES)
    sessions = [Event("", user, 2000 + number) for number, user in enumerate(USERS * 2)]
    scripts = [
        [replace(session, message=f"connection authorized: user={session.user} database=shop")]
        for session in sessions
    ]
    expected = Counter()
    for _ in range(size):
        number = rng.randrange(len(sessions))
        events, count = _random_execution(rng, sessions[number], mode)
        scripts[number] += events
        expected[sessions[number].user] += count
    scripts.append([Event("checkpoint starting: time", "", 77, database="", application="")] * 3)
    turns = [script for script in scripts for _ in script]
    rng.shuffle(turns)
    at, mixed = START, []
    for script in turns:
        at += timedelta(milliseconds=rng.randint(1, 300))
        mixed.append(replace(script.pop(0), at=at))
    return mixed, dict(+expected)


def _random_execution(rng, session, mode):
    text = "'" + rng.choice(("plain", 'O\'Brien; "x"', "naïve\\", *FORGERIES)).replace("'", "''") + "'"
    numbers = ", ".join(str(rng.randrange(999)) for _ in range(rng.randint(1, 6)))
    template, count = rng.choice(STATEMENTS)
    sql = template.format(n=rng.randrange(10**6), small=rng.randrange(3), text=text, numbers=numbers)
    verb, detail, events = "statement", "", []

    def log(message, **more):
        events.append(replace(session, message=message, **more))

    def took():
        return f"duration: {10 ** rng.uniform(-2, 2):.3f} ms"

    if rng.random() < 0.3:
        sql, count, verb = f"SELECT * FROM t WHERE a = $1 AND b = {rng.randrange(10**6)}", 1, "execute S_1"
        detail = f"parameters: $1 = {text}"
        if mode != "statement":
            log(took() + f"  parse S_1: {sql}" * (mode == "min_duration"))
            log(
                took() + f"  bind S_1: {sql}" * (mode == "min_duration"),
                detail=detail * (mode == "min_duration"),
            )
    if mode != "min_duration":
        log(f"{verb}: {sql}", detail=detail)
    if rng.random() < 0.12:
        log("division by zero", level="ERROR", statement=sql)
        return events, 0
    if mode == "min_duration":
        log(f"{took()}  {verb}: {sql}", detail=detail)
    elif mode == "statement_and_duration":
        log(took())
    if rng.random() < 0.1:
        log('syntax error at or near "SELEC"', level="ERROR", statement="SELEC 1")
    return events, count


def _stamp(event, milliseconds=True):
    return f"{event.at:%Y-%m-%d %H:%M:%S}" + f".{event.at.microsecond // 1000:03}" * milliseconds + " UTC"


def stderr_record(event, number=1, prefix=DEBIAN):
    is_session = bool(event.user)
    values = {
        "m": _stamp(event),
        "t": _stamp(event, milliseconds=False),
        "s": "2027-03-01 08:00:00 UTC",
        "n": f"{event.at.timestamp():.3f}",
        "p": event.pid,
        "u": event.user,
        "d": event.database,
        "a": event.application,
        "r": "10.0.0.7(51234)" * is_session,
        "h": "10.0.0.7" * is_session,
        "c": f"6b8a1f00.{event.pid:x}",
        "l": number,
        "v": f"3/{number}" * is_session,
        "x": 0,
        "e": "00000" if event.level == "LOG" else "22012",
        "i": "SELECT" * is_session,
        "b": "client backend" if is_session else "checkpointer",
        "Q": -4961432863770562672 * (number % 2),
        "q": "",
        "%": "%",
    }
    shown = prefix if is_session else prefix.partition("%q")[0]
    head = re.sub(r"%(-?\d*)(.)", lambda escape: f"%{escape[1]}s" % values[escape[2]], shown)
    lines = {
        event.level: event.message,
        "DETAIL": event.detail,
        "CONTEXT": event.context,
        "STATEMENT": event.statement,
    }
    return "".join(
        f"{head}{level}:  " + text.replace("\n", "\n\t") + "\n" for level, text in lines.items() if text
    )


def csv_record(event, number=1, columns=26):
    def quoted(text):
        return '"' + text.replace('"', '""') + '"' if text else ""

    cells = [_stamp(event), quoted(event.user), quoted(event.database), event.pid, '"[local]"']
    cells += [f"6b8a1f00.{event.pid:x}", number, '"SELECT"', "2027-03-01 08:00:00 UTC", "3/1", 0, event.level]
    cells += ["00000", quoted(event.message), quoted(event.detail), "", "", "", quoted(event.context)]
    cells += [quoted(event.statement), "", "", quoted(event.application), '"client backend"', "", 0]
    return ",".join(map(str, cells[:columns])) + "\n"


def _fields(event, names):
    values = (_stamp(event), event.pid, event.user, event.database, event.statement)
    fields = {"error_severity": event.level, "message": event.message, "detail": event.detail}
    fields |= {"context": event.context, **dict(zip(names.split(), values, strict=True))}
    return {name: value for name, value in fields.items() if value}


def json_record(event, number=1):
    return json.dumps(_fields(event, "timestamp pid user dbname statement"), ensure_ascii=False) + "\n"


def cnpg_record(event, number=1):
    record = _fields(event, "log_time process_id user_name database_name query")
    return json.dumps({"level": "info", "logger": "postgres", "msg": "record", "record": record}) + "\n"


def _lines(event, number, prefix):
    return stderr_record(event, number, prefix).removesuffix("\n").split("\n")


def cloud_sql_record(event, number=1):
    stamp = f"{event.at:%Y-%m-%dT%H:%M:%S.%fZ}"
    lines = _lines(event, number, "[%p]: [%l-1] db=%d,user=%u ")
    return "".join(json.dumps({"textPayload": line, "timestamp": stamp}) + "\n" for line in lines)


def docker_record(event, number=1):
    return "".join(
        json.dumps({"log": line + "\n", "stream": "stderr"}) + "\n" for line in _lines(event, number, DEBIAN)
    )


def kubernetes_record(event, number=1):
    mark = f"{event.at:%Y-%m-%dT%H:%M:%S.%f}000Z stderr"
    return "".join(
        f"{mark} P {line[:50]}\n{mark} F {line[50:]}\n" if len(line) > 900 else f"{mark} F {line}\n"
        for line in _lines(event, number, DEBIAN)
    )


def syslog_record(
    event, number=1, header="{at:%b %e %H:%M:%S} db1 postgres[{pid}]:", prefix="user=%u,db=%d "
):
    parts = [line[at : at + 900] for line in _lines(event, number, prefix) for at in range(0, len(line), 900)]
    head = header.format(at=event.at, pid=event.pid)
    return "".join(
        f"{head} [{number}-{part}] " + text.replace("\t", "#011") + "\n" for part, text in enumerate(parts, 1)
    )


HEROKU_PREFIX = (
    ' sql_error_code = %e time_ms = "%m" pid="%p" proc_start_time="%s" session_id="%c" vtid="%v" tid="%x" '
    'log_line="%l" %qdatabase="%d" connection_source="%r" user="%u" application_name="%a" '
)
PREFIXES = (
    DEBIAN,
    "%m [%p] ",
    "%t:%r:%u@%d:[%p]:",
    "%m [%p]: [%l-1] db=%d,user=%u ",
    "%t-%c-",
    "%t-%c-%u@%d-",
    "%m [%p] %b %q%u@%d ",
    "%m [%p] user=%u@%d ",
    "%m [%p] %u@%h/%d ",
    "%s %m [%p] db=%d user=%u %i ",
    "%t-%c-user=%u-db=%d-",
    "%t [%p]: user=%u,db=%d,app=%a,client=%h ",
    "%t [%p]: [%l-1] app=%a,db=%d,client=%h,user=%u ",
    "%t [%p-%l] %q%u@%d ",
    "%h %m [%p] %q%u@%d ",
    "%m [%p] %h %u@%d ",
    "%m [%p] %q%a %u@%d ",
    "%m [%p] %q[user=%u,db=%d,app=%a] ",
    "%m [%p] user=%u db=%d host=%r xid=%x ",
    "%m [%p] [queryid=%Q] %q%u@%d ",
    "%m %p %c %v %x %e %q%u@%d ",
    "%m|%p|%u@%d|%i|",
    "%n [%p] %q%u@%d ",
    "%m [%7p] %q%-14u@%d ",
    "< %m %u@%d %p >",
    "pid=%p,user=%u,db=%d,app=%a,client=%h ",
    "%t [%p]: [%l-1] %c %x %d %u %a %h ",
    "time=%t, pid=%p %qdb=%d, usr=%u, client=%h , app=%a, line=%l ",
)
FORMATS = {
    "stderr": stderr_record,
    "csvlog": csv_record,
    "csvlog of PostgreSQL 12": partial(csv_record, columns=23),
    "jsonlog": json_record,
    "CloudNativePG": cnpg_record,
    "Cloud SQL": cloud_sql_record,
    "Docker": docker_record,
    "Kubernetes": kubernetes_record,
    "syslog": syslog_record,
    "RFC 5424": partial(
        syslog_record, header="<134>1 {at:%Y-%m-%dT%H:%M:%S.%f+00:00} db1 postgres {pid} - -"
    ),
    "Heroku": partial(
        syslog_record,
        header="{at:%Y-%m-%dT%H:%M:%S+00:00} app[postgres.{pid}]: [GREEN]",
        prefix=HEROKU_PREFIX,
    ),
}


def written(events, record=stderr_record, **options):
    """The bytes of each event's record."""
    return [record(event, number, **options).encode() for number, event in enumerate(events, 1)]


def save(path, events, record=stderr_record, **options):
    path.write_bytes(b"".join(written(events, record, **options)))
    return path


def by_user(workload):
    counts = Counter()
    for usage in workload.usages:
        counts[usage.user] += usage.executions
    return dict(counts)


def counts(*paths, **options):
    return by_user(read_workload(paths, **options))


def samples(workload):
    return sorted(sample for usage in workload.usages for sample in usage.samples)
