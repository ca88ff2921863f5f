"""pg_stat_statements, live and exported: each night takes only what is new."""

import json
import os
from datetime import UTC, datetime

import pytest

from advisor.cli.log_options import LogInput
from advisor.errors import InputError
from advisor.workload.reading import read_workload
from tests.support.cli import advisor
from tests.support.logs import RECORDED, RECORDED_COUNTS, by_user, counts, samples


@pytest.fixture
def counted(db):
    db.create_roles("Stat Ana")
    db.sql(f'CREATE SCHEMA "Ext"; GRANT USAGE ON SCHEMA "Ext" TO {db.owner}', user="postgres")
    db.sql(
        'CREATE EXTENSION pg_stat_statements SCHEMA "Ext"; SELECT "Ext".pg_stat_statements_reset()',
        user="postgres",
    )
    db.sql(f"GRANT pg_read_all_stats TO {db.owner}", user="postgres")
    return db


def run(db, times):
    connection = db.connect("Stat Ana")
    for number in range(times):
        connection.execute(f"SELECT now() - interval '{number} days'")


def test_live_counters_night_after_night(counted):
    def night(previous):
        bookmark = previous and json.loads(json.dumps(previous.bookmark))
        return LogInput((), stat_statements=True).read(counted.database(), bookmark)

    run(counted, 3)
    first = night(None)
    run(counted, 2)
    second = night(first)
    third = night(second)
    counted.sql('SELECT "Ext".pg_stat_statements_reset()', user="postgres")
    run(counted, 7)
    fourth = night(third)
    assert [by_user(workload).get("Stat Ana") for workload in (first, second, third, fourth)] == [
        3,
        2,
        None,
        7,
    ]
    assert first.first_at < first.last_at == second.first_at < third.last_at < fourth.first_at
    (sample,) = next(usage.samples for usage in first.usages if usage.user == "Stat Ana")
    assert counted.sql(f"PREPARE p AS {sample}") == []


def test_a_log_adds_values_to_the_counters_but_no_executions(counted, tmp_path):
    run(counted, 4)
    with counted.recording(tmp_path / "log") as log:
        run(counted, 1)
    workload = LogInput((str(log),), stat_statements=True).read(counted.database())
    (usage,) = (usage for usage in workload.usages if usage.user == "Stat Ana")
    assert (usage.executions, usage.samples) == (5, ("SELECT now() - interval '0 days'",))


def test_a_plain_export_gets_its_names_from_the_server(counted, tmp_path):
    run(counted, 2)
    with (
        counted.connect().cursor().copy('COPY (TABLE "Ext".pg_stat_statements) TO STDOUT CSV HEADER') as copy
    ):
        (tmp_path / "export.csv").write_bytes(b"".join(map(bytes, copy)))
    named = advisor("workload", tmp_path / "export.csv", "-d", counted.dsn(), "--format", "json")
    assert named.json["users"]["Stat Ana"]["executions"] == 2
    assert "userid" in advisor("workload", tmp_path / "export.csv").stderr


def test_missing_extension_and_privilege(db):
    assert "CREATE EXTENSION" in advisor("workload", "--stat-statements", "-d", db.dsn(), expect=3).stderr
    db.sql("CREATE EXTENSION pg_stat_statements; SELECT 1", user="postgres")
    assert "pg_read_all_stats" in advisor("workload", "--stat-statements", "-d", db.dsn()).stderr


def export(path, written, **calls):
    rows = (
        f"ana,TABLE {table},{count},{count * 2},2027-03-01 00:00:00+00\n" for table, count in calls.items()
    )
    path.write_text("rolname,query,calls,total_exec_time,stats_reset\n" + "".join(rows))
    os.utime(path, (datetime(2027, 3, written, tzinfo=UTC).timestamp(),) * 2)
    return path


def test_exports_with_evicted_and_missing_rows(tmp_path):
    bookmark, added = None, []
    for day, calls in enumerate([{"a": 10, "b": 5}, {"a": 12}, {"a": 1, "b": 6}], 2):
        workload = read_workload([export(tmp_path / "export.csv", day, **calls)], bookmark=bookmark)
        bookmark = workload.bookmark
        added.append(
            {usage.shape.text[-1]: (usage.executions, usage.microseconds) for usage in workload.usages}
        )
        assert (workload.first_at.day, workload.last_at.day) == (day - 1, day)
    assert added == [
        {"a": (10, 20_000), "b": (5, 10_000)},
        {"a": (2, 4000)},
        {"a": (1, 2000), "b": (1, 2000)},
    ]


def test_a_folder_of_exports_counts_each_call_once(tmp_path):
    export(tmp_path / "b.csv", 2, a=10)
    export(tmp_path / "a.csv", 3, a=15)
    first = read_workload([tmp_path])
    export(tmp_path / "c.csv", 4, a=16)
    assert (by_user(first), counts(tmp_path, bookmark=first.bookmark)) == ({"ana": 15}, {"ana": 1})


def test_an_export_and_its_log_count_once():
    workload = read_workload([RECORDED / "pg_stat_statements.csv", RECORDED / "debian.log"])
    assert by_user(workload) == RECORDED_COUNTS
    assert "SELECT 1" in samples(workload)


def test_an_export_without_users(tmp_path):
    (tmp_path / "export.csv").write_text(
        'Query;Calls;Total Time;toplevel\nTABLE t;1.200;"1.234,5";t\nTABLE u;1;1;f\n'
    )
    with pytest.raises(InputError, match="userid"):
        counts(tmp_path / "export.csv")
    (usage,) = read_workload([tmp_path / "export.csv"], user="ana").usages
    assert (usage.executions, usage.microseconds) == (1200, 1_234_500)
