"""Samples, durations, limits, warnings and .sql files."""

import pytest

from advisor.errors import InputError
from advisor.workload import counts as limits
from advisor.workload.messages import TOO_DEEP, TOO_LONG
from advisor.workload.reading import read_workload
from tests.support.logs import RECORDED, Event, by_user, ran, samples, save


@pytest.fixture
def read(tmp_path):
    return lambda events, **options: read_workload([save(tmp_path / "log", events)], **options)


def test_samples_have_their_values():
    found = samples(read_workload([RECORDED / "debian.log"]))
    assert {
        "SELECT id FROM customers WHERE name = 'O''Brien, $2 = ''x''' AND city IS NOT DISTINCT FROM NULL",
        "UPDATE orders SET note = 'line one\nline \"two\"\\'\nWHERE id = '7'",
        "SELECT count(*) FROM orders WHERE status = 'sent'",
        "SELECT id FROM orders WHERE total > 50 ORDER BY id",
        "INSERT INTO orders VALUES (9001, 1, 'new', 5, 'a; b')",
    } <= set(found)


def test_a_shortened_parameter_is_not_used(read):
    event = Event("execute S: SELECT $1, $2", detail="Parameters: $1 = 'abc...', $2 = '1'")
    assert samples(read([event])) == ["SELECT $1, '1'"]


def test_samples_stand_for_the_whole_log(tmp_path):
    tables = range(60)
    for name, values in (("a", range(150)), ("b", range(150, 200))):
        save(
            tmp_path / name, [ran(f"SELECT * FROM t{t} LIMIT {n}", seconds=n) for n in values for t in tables]
        )
    workload = read_workload([tmp_path])
    assert {len(usage.samples) for usage in workload.usages} == {8}
    drawn = [int(sample.rpartition(" ")[2]) for sample in samples(workload)]
    for quarter in range(4):
        assert 90 < sum(value // 50 == quarter for value in drawn) < 150  # 120 on average


def test_fetching_adds_time_but_no_execution(read):
    (usage,) = read(
        [ran("DECLARE c CURSOR FOR SELECT 1"), ran("FETCH 5 FROM c"), ran("FETCH ALL other")]
    ).usages
    assert (usage.executions, usage.timed_executions, usage.microseconds) == (1, 1, 3000)


def test_a_shared_duration_belongs_to_no_statement(read):
    workload = read(
        [ran("BEGIN; TABLE a; COMMIT"), ran("TABLE b; TABLE c"), ran("CREATE INDEX ON d (x); TABLE d")]
    )
    timed = {usage.shape.text: usage.microseconds for usage in workload.usages}
    assert timed == {"table a": 1500, "table b": 0, "table c": 0, "table d": 0}


def test_an_idle_session_that_is_ended_keeps_its_last_statement(read):
    ended = Event("terminating connection", level="FATAL")
    assert by_user(read([Event("statement: SELECT 1"), ended])) == {"app": 1}
    interrupted = Event("terminating connection", level="FATAL", statement="SELECT 1")
    assert by_user(read([Event("statement: SELECT 1"), interrupted])) == {}


def test_a_failed_bind_does_not_undo_the_execution_before(read):
    failure = Event(
        "invalid input", level="ERROR", context="unnamed portal parameter $1", statement="SELECT $1"
    )
    assert by_user(read([Event("execute S: SELECT $1"), failure])) == {"app": 1}


def test_only_the_priced_database_counts(read):
    events = [ran("SELECT 1"), ran("SELECT 1", database="crm"), ran("SELECT 1", database="crm")]
    workload = read(events, database="shop")
    assert (by_user(workload), workload.skipped) == ({"app": 1}, {"in another database": 2})
    assert '"crm", "shop"' in read(events, database="erp").warnings[0]


def test_statements_past_the_limits_are_skipped(read):
    workload = read(
        [ran("SELECT " + "a," * 600_000 + "a"), ran("SELECT " + "(" * 201 + ")" * 201), ran("SELECT 1")]
    )
    assert (by_user(workload), workload.skipped) == ({"app": 1}, {TOO_LONG: 1, TOO_DEEP: 1})
    assert len(workload.warnings) == 2


def test_a_flood_of_shapes_does_not_crowd_out_others(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_SHAPES_PER_USER", 10)
    workload = read([*(ran(f"TABLE t{number}", "eve") for number in range(30)), ran("TABLE t", "ana")])
    assert (by_user(workload), workload.skipped) == ({"ana": 1, "eve": 10}, {limits.TOO_MANY_SHAPES: 20})


@pytest.mark.parametrize(
    "events",
    [
        [Event("duration: 251.000 ms  statement: SELECT 1")],
        [ran("SELECT 1"), Event("duration: 0.100 ms")],
        [ran("SELECT 1"), Event('parameter "log_min_duration_statement" changed to "1s"', "")],
        [Event("statement: VACUUM"), Event("duration: 251.000 ms  statement: SELECT 1")],
        [Event("statement: DELETE FROM t")],
    ],
)
def test_a_log_of_slow_statements_gets_a_warning(read, events):
    (warning,) = read(events).warnings
    assert "understated" in warning and "log_min_duration_statement = 0" in warning


def test_a_sql_file_as_psql_reads_it(tmp_path):
    (tmp_path / "queries.sql").write_text(
        "\\set x 'it\n-- a; note\nSELECT 1;\nCOPY t FROM stdin;\nit's; SELECT 9\n\\.\n"
        "PREPARE p AS SELECT $1 FROM t;\nEXECUTE p(2 + 3);\nSELECT 4 \\gset\n"
        "CREATE TABLE u (a int);\nSELECT '\\5'"
    )
    workload = read_workload([tmp_path / "queries.sql"], user="ana")
    assert samples(workload) == ["SELECT '\\5'", "SELECT (2 + 3) FROM t", "SELECT 1", "SELECT 4"]
    assert (by_user(workload), workload.warnings, workload.first_at) == ({"ana": 4}, (), None)


def test_a_sql_file_without_a_user_or_a_closing_quote(tmp_path):
    (tmp_path / "queries").write_text("SELECT 1;\nSELECT 'a;\nSELECT 2;")
    workload = read_workload([tmp_path / "queries"])
    assert by_user(workload) == {"unnamed": 1}
    assert "--user" in workload.warnings[0] and "line 2" in workload.warnings[1]


def test_what_is_not_sql_or_not_unicode_gets_a_warning(tmp_path):
    (tmp_path / "queries.sql").write_bytes("SELECT 'é'; SELECT\xa02; SELEC 3".encode("cp1252"))
    workload = read_workload([tmp_path / "queries.sql"], user="ana")
    assert samples(workload) == ["SELECT 'é'"]
    assert "not in UTF-8" in workload.warnings[0] and "2 statements: cut short" in workload.warnings[1]


def test_a_bookmark_from_the_future_is_refused():
    with pytest.raises(InputError, match="newer"):
        read_workload([RECORDED / "debian.log"], bookmark={"version": 2})
