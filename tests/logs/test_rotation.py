"""Several files, and folders that are read night after night: every execution counts exactly once."""

import gzip
import json
import os
import random
from collections import Counter
from itertools import pairwise

import pytest

from advisor.errors import InputError
from advisor.workload.reading import read_workload
from tests.support import logs
from tests.support.logs import RECORDED, RECORDED_COUNTS, Event, by_user, counts, ran, random_events, save

PREFIXES = (logs.DEBIAN, "%m [%p] ", "%t:%r:%u@%d:[%p]:")


def write_parts(folder, records, spans):
    paths = [folder / f"part-{number}" for number in range(len(spans))]
    for number, (path, (start, end)) in enumerate(zip(paths, spans, strict=True)):
        path.write_bytes(b"".join(records[start:end]))
        os.utime(path, (1e9 + number, 1e9 + number))
    return paths


@pytest.mark.parametrize("seed", range(27))
def test_rotated_files_with_and_without_overlap(tmp_path, seed):
    rng = random.Random(seed)
    events, expected = random_events(seed, mode=logs.MODES[seed % 3])
    records = logs.written(events, prefix=PREFIXES[seed // 3 % 3])
    cuts = [0, *sorted(rng.sample(range(1, len(records)), 3)), len(records)]
    spans = [(max(0, start - rng.choice((0, 0, 1, 5, 60))), end) for start, end in pairwise(cuts)]
    spans += [sorted(rng.sample(range(cuts[1], cuts[2] + 1), 2))] * (seed % 2)
    paths = write_parts(tmp_path, records, spans)
    rng.shuffle(paths)
    assert counts(*paths) == expected


@pytest.mark.parametrize("seed", range(9))
def test_jobs_do_not_change_the_result(tmp_path, seed):
    events, expected = random_events(seed, size=300, mode=logs.MODES[seed % 3])
    records = logs.written(events, prefix=PREFIXES[seed // 3])
    write_parts(tmp_path, records, [(0, 100), (100, 200), (180, 260), (260, None)])
    together = read_workload([tmp_path], jobs=2)
    assert together == read_workload([tmp_path])
    assert by_user(together) == expected


def test_a_prepared_statement_lasts_into_the_next_file(tmp_path):
    save(tmp_path / "a", [ran("PREPARE p AS SELECT $1")])
    save(tmp_path / "b", [ran("EXECUTE p(5)", seconds=9)])
    assert logs.samples(read_workload([tmp_path], jobs=2)) == ["SELECT 5"]


@pytest.mark.parametrize(
    "name", ["debian.log", "rds.log", "statement-only.log", "csvlog.csv", "jsonlog.json"]
)
def test_copies_count_once(tmp_path, name):
    data = (RECORDED / name).read_bytes()
    (tmp_path / "copy.gz").write_bytes(gzip.compress(data))
    assert counts(RECORDED / name, RECORDED / name, tmp_path / "copy.gz") == RECORDED_COUNTS
    lines = data.splitlines(keepends=True)
    for spans in ([(0, 60), (30, None)], [(30, None), (0, 60)]):
        assert counts(*write_parts(tmp_path, lines, spans)) == RECORDED_COUNTS


def test_overlap_that_begins_and_ends_in_mid_record(tmp_path):
    data = b"".join(
        logs.written([ran(f"SELECT {number} FROM orders", seconds=number) for number in range(100)])
    )
    (tmp_path / "a").write_bytes(data[: data.index(b"SELECT 60") + 15])
    (tmp_path / "b").write_bytes(data[data.index(b"SELECT 30") :])
    (tmp_path / "c").write_bytes(data[data.index(b"SELECT 5") : data.index(b"SELECT 50") + 15])
    assert counts(tmp_path / "a", tmp_path / "b", tmp_path / "c") == {"app": 100}


def test_stderr_and_csvlog_of_one_server_count_once(tmp_path):
    events, expected = random_events(4)
    save(tmp_path / "postgresql.log", events, prefix="%t:%r:%u@%d:[%p]:")
    save(tmp_path / "postgresql.csv", events, logs.csv_record)
    assert counts(tmp_path) == expected


def test_two_servers_at_the_same_time_both_count(tmp_path):
    (first, one), (second, other) = random_events(1), random_events(2)
    assert counts(save(tmp_path / "a", first), save(tmp_path / "b", second)) == Counter(one) + Counter(other)


def test_repeats_within_a_file_all_count(tmp_path):
    path = save(tmp_path / "log", [ran("SELECT 1")] * 50)
    assert counts(path) == counts(path, save(tmp_path / "copy", [ran("SELECT 1")] * 50)) == {"app": 50}


class Nights:
    def __init__(self, *paths):
        self.paths, self.bookmark, self.total = paths, None, Counter()

    def read(self):
        workload = read_workload(self.paths, bookmark=self.bookmark)
        self.bookmark = json.loads(json.dumps(workload.bookmark, allow_nan=False))
        self.total.update(by_user(workload))
        return workload


def rotate(folder, way, number):
    current = folder / "postgresql.log"
    if way == "rename":
        current.rename(folder / f"postgresql.log.{number}")
    elif way == "copytruncate":
        (folder / f"postgresql.log.{number}").write_bytes(current.read_bytes())
    else:
        (folder / f"postgresql.log.{number}.gz").write_bytes(gzip.compress(current.read_bytes()))
    current.write_bytes(b"")


@pytest.mark.parametrize("seed", range(20))
def test_a_folder_is_read_on_through_every_kind_of_rotation(tmp_path, seed):
    rng = random.Random(seed)
    events, expected = random_events(seed, size=200, mode="min_duration")
    record = (logs.stderr_record, logs.csv_record, logs.json_record, logs.syslog_record)[seed % 4]
    records = logs.written(events, record, **{"prefix": "%m [%p] "} if seed % 8 == 4 else {})
    nights = Nights(tmp_path)
    for number, data in enumerate(records):
        half = rng.randrange(1, data.index(b"\n") - 1)
        with (tmp_path / "postgresql.log").open("ab", buffering=0) as log:
            log.write(data[:half])
            if number > 20 and rng.random() < 0.04:
                nights.read()
            log.write(data[half:])
        if rng.random() < 0.02:
            rotate(tmp_path, rng.choice(("rename", "copytruncate", "compress")), number)
        if rng.random() < 0.02 and (plain := sorted(tmp_path.glob("*[0-9]"))):
            plain[0].with_name(plain[0].name + ".gz").write_bytes(gzip.compress(plain[0].read_bytes()))
            plain[0].unlink()
    nights.read()
    assert nights.total == expected
    idle = nights.read()
    assert (idle.usages, idle.first_at) == ((), None)
    assert idle.warnings == ("Nothing is new since the last reading.",)


def test_a_night_covers_only_what_is_new_and_can_be_rerun(tmp_path):
    events = [
        ran("PREPARE p AS SELECT $1"),
        ran("EXECUTE p(1)", seconds=500),
        ran("EXECUTE p(2)", seconds=900),
    ]
    save(tmp_path / "log", events[:1])
    bookmark = read_workload([tmp_path]).bookmark
    save(tmp_path / "log", events)
    night = read_workload([tmp_path], bookmark=bookmark)
    assert (night.first_at, night.last_at, by_user(night)) == (events[1].at, events[2].at, {"app": 2})
    assert read_workload([tmp_path], bookmark=bookmark) == night


def test_a_new_download_that_overlaps_a_deleted_one(tmp_path):
    events, expected = random_events(3, mode="min_duration")
    nights = Nights(tmp_path)
    save(tmp_path / "monday", events[:150])
    nights.read()
    (tmp_path / "monday").unlink()
    assert nights.read().usages == ()
    save(tmp_path / "tuesday", events[90:])
    nights.read()
    assert nights.total == expected


def test_a_named_file_is_always_read_whole(tmp_path):
    path = save(tmp_path / "log", [ran("SELECT 1")])
    assert counts(path, bookmark=read_workload([tmp_path]).bookmark) == {"app": 1}


def test_the_bookmark_stays_small_and_holds_no_ddl(tmp_path):
    nights = Nights(tmp_path)
    sizes = []
    for day in range(130):
        save(tmp_path / "log", [ran("ALTER ROLE a PASSWORD 'hunter2'", seconds=day * 86_400)])
        sizes.append(len(json.dumps(nights.read().bookmark)))
    assert sizes[-1] < sizes[105] * 1.02
    assert "hunter2" not in json.dumps(nights.bookmark)


def test_rotation_while_reading_loses_and_doubles_nothing(tmp_path):
    save(tmp_path / "a.log", [ran("SELECT 1")])
    save(tmp_path / "postgresql.log", [ran("SELECT 2", seconds=5)])

    def rotate_once(*_):
        if not (tmp_path / "postgresql.log.1").exists():
            rotate(tmp_path, "rename", 1)
            save(tmp_path / "postgresql.log", [ran("SELECT 3", seconds=9)])

    workload = read_workload([tmp_path], progress=rotate_once)
    assert logs.samples(workload) == ["SELECT 1", "SELECT 2", "SELECT 3"]


def test_other_files_in_a_folder_are_left_out(tmp_path):
    (tmp_path / "current_logfiles").write_text("stderr log/postgresql.log\n")
    with pytest.raises(InputError, match="holds no log"):
        counts(tmp_path)
    save(tmp_path / "postgresql.log", [Event("statement: SELECT 1")])
    workload = read_workload([tmp_path])
    assert by_user(workload) == {"app": 1}
    assert "current_logfiles is no PostgreSQL log" in workload.warnings[0]
