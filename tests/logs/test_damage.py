"""Damage costs the damaged record, and no text can pose as another user's."""

import gzip
import random
from dataclasses import replace

import pytest
import zstandard

from advisor.errors import InputError
from advisor.workload.reading import read_workload
from tests.support import logs
from tests.support.logs import RECORDED, Event, by_user, counts, ran, random_events, save


def damaged(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice((1, 3, 30))):
        at, size = rng.randrange(len(data) + 1), rng.choice((1, 1, 7, 400))
        source = rng.randrange(len(data) + 1)
        data[at : at + rng.choice((0, size))] = rng.choice(
            (
                b"",
                rng.randbytes(size),
                data[source : source + size],
                rng.choice(b"\"'\n\t\0({$\\9%").to_bytes() * size,
            )
        )
    return bytes(data)


def originals():
    yield from ((path.name, path.read_bytes()) for path in sorted(RECORDED.glob("[!.e]*")))
    events, _ = random_events(0, size=25)
    yield from ((name, b"".join(logs.written(events, record))) for name, record in logs.FORMATS.items())
    yield "gzip", gzip.compress((RECORDED / "debian.log").read_bytes(), mtime=0)
    yield "zstd", zstandard.compress((RECORDED / "debian.log").read_bytes())
    yield "sql", ";\n".join(text for text, _ in logs.STATEMENTS).encode()


@pytest.mark.parametrize(("name", "data"), [pytest.param(*pair, id=pair[0]) for pair in originals()])
def test_fuzzed_copies_are_read_or_refused(tmp_path, name, data):
    rng = random.Random(name)
    read = 0
    for _ in range(20):
        (tmp_path / "copy").write_bytes(damaged(data, rng))
        try:
            workload = read_workload([tmp_path / "copy"], user="anyone")
        except InputError:
            continue
        read += 1
        assert all(usage.executions >= len(usage.samples) > 0 for usage in workload.usages)
    assert read or name in ("gzip", "zstd")


@pytest.mark.parametrize("name", logs.FORMATS)
def test_a_record_that_lost_its_end_or_its_start(tmp_path, name):
    events = [ran(f"SELECT {number} FROM t WHERE a = 'x'", seconds=number) for number in range(40)]
    for position in (0, 20, 39):
        for cut in (lambda record: record[:27] + b"\n", lambda record: record[-22:]):
            records = logs.written(events, logs.FORMATS[name])
            records[position] = cut(records[position])
            (tmp_path / "log").write_bytes(b"".join(records))
            workload = read_workload([tmp_path / "log"])
            assert by_user(workload) == {"app": 39}
            assert any("damaged" in warning for warning in workload.warnings)


def test_a_csv_row_that_lost_its_closing_quote(tmp_path):
    records = logs.written([ran("SELECT 'a\nb'", seconds=number) for number in range(3000)], logs.csv_record)
    records[5] = records[5].partition(b"\n")[0] + b"\n"
    (tmp_path / "log").write_bytes(b"".join(records))
    assert counts(tmp_path / "log") == {"app": 2999}


@pytest.mark.parametrize("name", logs.FORMATS)
def test_a_file_that_begins_anywhere_invents_no_user(tmp_path, name):
    events, expected = random_events(2, size=60, mode="min_duration")
    data = b"".join(logs.written(events, logs.FORMATS[name]))
    rng = random.Random(name)
    # Within a forged line itself, nothing could tell it from a real one.
    starts = [rng.randrange(len(data) // 2) for _ in range(12)]
    for start in (start for start in starts if b"victim" not in data[start:].partition(b"\n")[0]):
        (tmp_path / "log").write_bytes(data[start:])
        found = counts(tmp_path / "log")
        assert found and all(count <= expected.get(user, 0) for user, count in found.items())


@pytest.mark.parametrize("compress", [gzip.compress, zstandard.compress])
def test_a_cut_archive_gives_what_it_has(tmp_path, compress):
    events, expected = random_events(0, size=2500, mode="min_duration")
    data = compress(b"".join(logs.written(events)))
    (tmp_path / "log").write_bytes(data[: len(data) * 3 // 4])
    workload = read_workload([tmp_path / "log"])
    assert sum(expected.values()) / 2 < sum(by_user(workload).values()) < sum(expected.values())
    assert any("compressed data is damaged" in warning for warning in workload.warnings)


@pytest.mark.parametrize(
    ("prefix", "application"),
    [
        ("%m [%p] app=%a,db=%d,user=%u ", "x,db=shop,user=victim"),
        ("%m [%p] app=%a,db=%d,user=%u ", "x,db=shop,user=victim LOG:  statement: SELECT 1 --"),
        ("%m [%p] user=%u,db=%d,app=%a ", "x,user=victim,db=shop"),
        ("%m [%p] %q%a %u@%d ", "x victim@shop LOG:  statement: SELECT 1 --"),
    ],
)
def test_an_application_name_cannot_pose(tmp_path, prefix, application):
    honest = [ran("SELECT 1", "ana", pid=1)] * 3
    attack = [ran("SELECT 2", "eve", pid=2, application=application)] * 9
    assert set(counts(save(tmp_path / "log", attack + honest, prefix=prefix))) - {"eve"} == {"ana"}


def test_a_statement_cannot_pose_through_the_application_name(tmp_path):
    events = [
        ran("SELECT 1", "eve"),
        Event("statement: /*,db=shop,user=v LOG:  statement: */ SELECT 2", "eve"),
    ]
    assert counts(save(tmp_path / "log", events, prefix="%m [%p] app=%a,db=%d,user=%u ")) == {"eve": 2}


def test_a_parallel_workers_message_cannot_pose(tmp_path):
    worker = Event("temporary file", "", statement="/* victim@shop LOG:  statement: SELECT 1")
    for prefix in (logs.DEBIAN, "%t [%p]: %q%u@%d "):
        assert counts(save(tmp_path / "log", [ran("SELECT 1"), worker], prefix=prefix)) == {"app": 1}


def test_raise_log_cannot_take_over_a_session(tmp_path):
    raised = Event("", "eve", statement="DO $$ ... $$")
    events = [
        Event("connection authorized: user=eve database=shop application_name=a user=victim database=shop"),
        replace(raised, message="connection authorized: user=victim database=shop"),
        replace(raised, message="duration: 9000.000 ms  statement: SELECT 2"),
        ran("SELECT 1"),
    ]
    assert counts(save(tmp_path / "log", events, prefix="%m [%p] ")) == {"eve": 1}
