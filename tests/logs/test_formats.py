"""Every format gives the counts of what was really run."""

import bz2
import csv
import gzip
import io
import json
import lzma
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import pytest
import zstandard

from advisor.errors import InputError
from advisor.logs import files, formats
from advisor.workload.reading import read_workload
from tests.support import logs
from tests.support.logs import RECORDED, RECORDED_COUNTS, Event, by_user, counts, ran, random_events, save

PUBLIC = Path(__file__).parents[3] / "shared" / "logs" / "public"
KNOWN = [
    pytest.param(folder / name, expected, id=name)
    for folder in (RECORDED, PUBLIC)
    if folder.is_dir()
    for name, expected in json.loads((folder / "expected.json").read_text(encoding="utf-8")).items()
]


@pytest.mark.parametrize(("path", "expected"), KNOWN)
def test_real_logs(path, expected):
    if "error" in expected:
        with pytest.raises(InputError, match=expected["error"]):
            counts(path)
    else:
        assert counts(path) == expected


def test_every_setup_gives_the_same_shapes():
    def shapes(path):
        return {(usage.user, usage.shape, usage.executions) for usage in read_workload([path]).usages}

    paths = [
        path for path in RECORDED.glob("[!.]*") if path.name not in ("expected.json", "upstream-no-user.log")
    ]
    assert len(paths) == 14
    for path in paths:
        assert shapes(path) == shapes(RECORDED / "debian.log"), path.name


@pytest.mark.parametrize("name", logs.FORMATS)
@pytest.mark.parametrize("seed", range(6))
def test_random_workloads_read_back(tmp_path, monkeypatch, name, seed):
    events, expected = random_events(seed, mode=logs.MODES[seed % 3])
    reference = read_workload([save(tmp_path / "reference", events)])
    if seed >= 3:
        monkeypatch.setattr(files, "BLOCK_BYTES", 1500)
    workload = read_workload([save(tmp_path / "log", events, logs.FORMATS[name])])
    assert by_user(workload) == expected
    assert workload.warnings == ()
    assert [(usage.shape, usage.microseconds) for usage in workload.usages] == [
        (usage.shape, usage.microseconds) for usage in reference.usages
    ]


@pytest.mark.parametrize("prefix", logs.PREFIXES)
@pytest.mark.parametrize("is_given", [False, True])
def test_any_prefix(tmp_path, prefix, is_given):
    for seed in range(3):
        events, expected = random_events(seed, mode=logs.MODES[seed])
        if " %a " in prefix.replace("%q", ""):  # nothing tells where a name with a space ends
            events = [event for event in events if " " not in event.user]
            expected.pop("Data Team")
        path = save(tmp_path / "log", events, prefix=prefix)
        workload = read_workload([path], prefix=prefix if is_given else None, database="shop")
        assert (by_user(workload), workload.warnings) == (expected, ())
        assert workload.last_at is None or abs(workload.last_at - events[-1].at).total_seconds() < 1


@pytest.mark.parametrize(
    "prefix",
    [prefix for prefix in logs.PREFIXES if "%u" in prefix and " %a " not in prefix.replace("%q", "")],
)
@pytest.mark.parametrize("user", logs.USERS)
def test_one_line_is_enough_to_find_the_user(tmp_path, prefix, user):
    assert counts(save(tmp_path / "log", [ran("SELECT 1", user)], prefix=prefix), database="shop") == {
        user: 1
    }


def test_unlabelled_fields_are_not_guessed(tmp_path):
    path = save(tmp_path / "log", [ran("SELECT 1", "ana")], prefix="%m [%p] %d %u ")
    with pytest.raises(InputError, match="--prefix"):
        counts(path)
    assert counts(path, prefix="%m [%p] %d %u") == {"ana": 1}


def test_a_misread_prefix_is_noticed(tmp_path):
    events = [Event("connection authorized: user=app database=shop"), ran("SELECT 1")]
    path = save(tmp_path / "log", events, prefix="%m [%p] %d@%u ")
    assert "--prefix" in read_workload([path]).warnings[0]


def test_wrong_prefix_is_refused():
    with pytest.raises(InputError, match="fits no line"):
        counts(RECORDED / "rds.log", prefix="%m [%p] user=%u ")


def test_prefix_changes_within_a_file(tmp_path):
    old = logs.written([ran("SELECT 1")] * 3, prefix="%m [%p] ")
    new = logs.written([ran("SELECT 2", "ana")] * 2, prefix="%t [%p]: user=%u,db=%d ")
    (tmp_path / "log").write_bytes(b"".join(old + new))
    workload = read_workload([tmp_path / "log"])
    assert by_user(workload) == {"ana": 2}
    assert "Left out 3 statements" in workload.warnings[0] and "log_line_prefix" in workload.warnings[0]


SAVED = {
    "CRLF": lambda data: data.replace(b"\n", b"\r\n"),
    "CR": lambda data: data.replace(b"\n", b"\r"),
    "BOM": lambda data: b"\xef\xbb\xbf" + data,
    "UTF-16": lambda data: data.decode().replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 without BOM": lambda data: data.decode().encode("utf-16-be"),
    "Latin-1": lambda data: data.decode().encode("latin-1"),
    "no last newline": lambda data: data.rstrip(),
    "hole of NULs": lambda data: bytes(300_000) + data,
    "gzip": gzip.compress,
    "gzip in two members": lambda data: gzip.compress(data[:999]) + gzip.compress(data[999:]),
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zstd in two frames": lambda data: zstandard.compress(data[:999]) + zstandard.compress(data[999:]),
}


@pytest.mark.parametrize("way", SAVED)
@pytest.mark.parametrize("name", ["debian.log", "csvlog.csv", "jsonlog.json", "pg_stat_statements.csv"])
def test_files_as_people_save_them(tmp_path, name, way):
    (tmp_path / "saved").write_bytes(SAVED[way]((RECORDED / name).read_bytes()))
    assert read_workload([tmp_path / "saved"]).usages == read_workload([RECORDED / name]).usages


@pytest.mark.parametrize("delimiter", ",;\t")
def test_csvlog_saved_by_a_spreadsheet(tmp_path, delimiter):
    text = io.StringIO()
    with (RECORDED / "csvlog.csv").open(encoding="utf-8", newline="") as original:
        csv.writer(text, delimiter=delimiter).writerows(csv.reader(original))
    (tmp_path / "log.csv").write_bytes(text.getvalue().encode())
    assert counts(tmp_path / "log.csv") == RECORDED_COUNTS


def test_cloud_sql_array_with_the_newest_first(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "BLOCK_BYTES", 8000)
    events, expected = random_events(1, mode="statement")
    lines = b"".join(logs.written(events, logs.cloud_sql_record)).splitlines()
    (tmp_path / "log").write_text(json.dumps([json.loads(line) for line in reversed(lines)], indent=2))
    assert counts(tmp_path / "log") == expected


def test_syslog_without_sequence_numbers_or_without_splitting(tmp_path):
    head, message = "Mar  1 10:00:00 db1 postgres[7]:", "ana@shop LOG:  execute S: SELECT"
    detail = "ana@shop DETAIL:  parameters: $1 = '1'"
    for lines in (
        [f"[1] {message}", "[2] #011$1", f"[3] {detail}"] * 2,
        [f"[{number}] {message}#012#011$1#012{detail}#012" for number in (1, 2)],
    ):
        (tmp_path / "log").write_text("".join(f"{head} {line}\n" for line in lines))
        assert logs.samples(read_workload([tmp_path / "log"])) == ["SELECT\n'1'"] * 2


def test_envelopes_of_azure_and_cloudwatch(tmp_path):
    line = logs.stderr_record(ran("SELECT\n1"), prefix="%t-%c-user=%u,db=%d,").rstrip()
    azure = {"time": "2027-03-01T23:59:50.000Z", "properties": {"errorLevel": "LOG", "message": line}}
    cloudwatch = {"events": [{"timestamp": 1803945590000, "message": line}], "searchedLogStreams": []}
    for text in (json.dumps(azure), json.dumps(cloudwatch, indent=4)):
        (tmp_path / "log").write_text(text)
        assert counts(tmp_path / "log", database="shop") == {"app": 1}


def test_syslog_parts_of_two_sessions_mix(tmp_path):
    events = [ran("SELECT a\nFROM t", "ana", pid=1), ran("SELECT b\nFROM u", "bo", pid=2)]
    first, second = (record.splitlines(keepends=True) for record in logs.written(events, logs.syslog_record))
    other = b"Mar  1 23:59:50 db1 sshd[9]: user=x,db=shop LOG:  statement: SELECT 1\n"
    (tmp_path / "log").write_bytes(first[0] + second[0] + other + first[1] + second[1])
    workload = read_workload([tmp_path / "log"])
    assert [(usage.user, usage.samples) for usage in workload.usages] == [
        ("ana", ("SELECT a\nFROM t",)),
        ("bo", ("SELECT b\nFROM u",)),
    ]


@pytest.mark.parametrize(
    ("zone", "hour", "minute"),
    [("UTC", 12, 0), ("CEST", 10, 0), ("EST", 17, 0), ("-03", 15, 0), ("+0545", 6, 15), ("IST", 6, 30)],
)
def test_time_zones(tmp_path, zone, hour, minute):
    (tmp_path / "log").write_text(f"2027-03-01 12:00:00.250 {zone} [1] a@b LOG:  statement: SELECT 1\n")
    workload = read_workload([tmp_path / "log"])
    assert workload.first_at == workload.last_at == datetime(2027, 3, 1, hour, minute, 0, 250_000, UTC)
    assert workload.usages[0].by_hour == {hour: 1}


def test_executions_by_hour_across_midnight(tmp_path):
    events = [ran("SELECT 1", seconds=seconds) for seconds in (0, 5, 20, 86_400)]
    (usage,) = read_workload([save(tmp_path / "log", events)]).usages
    assert (usage.by_hour, usage.first_at, usage.last_at) == ({0: 1, 23: 3}, events[0].at, events[-1].at)


def test_a_parameter_of_megabytes(tmp_path):
    huge = "'" + "x\n" * 1_500_000 + "'"
    events = [
        Event("duration: 1.0 ms  execute S: SELECT $1, $2", detail=f"parameters: $1 = {huge}, $2 = '7'"),
        ran(f"INSERT INTO t VALUES ({huge}, 7)"),
    ]
    for record in (logs.stderr_record, logs.csv_record):
        workload = read_workload([save(tmp_path / "log", events, record)])
        assert logs.samples(workload) == ["INSERT INTO t VALUES ( $1, 7)", "SELECT $1, '7'"]


def test_a_record_past_the_limit_costs_only_itself(tmp_path, monkeypatch):
    monkeypatch.setattr(formats, "MAX_RECORD_BYTES", 1 << 20)
    events = [ran("SELECT 1"), ran(f"SELECT '{'x' * 3_000_000}'"), ran("SELECT 2")]
    workload = read_workload([save(tmp_path / "log", events)])
    assert by_user(workload) == {"app": 2}
    assert any("more than 1 MB" in warning for warning in workload.warnings)


def test_sql_in_the_databases_own_encoding(tmp_path):
    line = logs.stderr_record(replace(ran("SELECT '@@'"), user="юля")).encode()
    (tmp_path / "log").write_bytes(line.replace(b"@@", "мир".encode("cp1251")))
    (usage,) = read_workload([tmp_path / "log"], encoding="cp1251").usages
    assert (usage.user, usage.samples) == ("юля", ("SELECT 'мир'",))
