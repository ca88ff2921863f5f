"""What a real server logs under each mix of settings, against what was sent."""

import psycopg
import pytest

from advisor.workload.reading import read_workload
from tests.support.logs import by_user, samples

QUIET = {"log_min_duration_statement": "-1"}
EXPLAINED = {"session_preload_libraries": "auto_explain", "auto_explain.log_min_duration": "0"}
SETUPS = {
    "durations": {"log_parameter_max_length_on_error": "-1", "log_error_verbosity": "verbose"},
    "statements": {**QUIET, "log_statement": "all"},
    "statements, slow durations": {"log_min_duration_statement": "1h", "log_statement": "all"},
    "writes, durations": {"log_statement": "mod", "log_duration": "on"},
    "terse": {**QUIET, "log_statement": "all", "log_duration": "on", "log_error_verbosity": "terse"},
    "everything": {**EXPLAINED, "log_statement": "all", "auto_explain.log_nested_statements": "on"},
    **{
        f"only plans in {form}": {**QUIET, **EXPLAINED, "auto_explain.log_format": form}
        for form in ("text", "json", "yaml", "xml")
    },
}


def work(connection):
    """Runs 10 statements that count."""
    connection.execute("SELECT a\n  FROM t WHERE b < 'é \"x\"'")
    connection.execute("INSERT INTO t VALUES (1, 'a'); UPDATE t SET b = 'b' WHERE a = 1")
    for value in (1, 2):
        connection.execute("SELECT b FROM t WHERE a = %s", [value], prepare=True)
    for failing in ("SELEC", "SELECT nope FROM t", "SELECT 1 / (a - 1) FROM t"):
        with pytest.raises(psycopg.Error):
            connection.execute(failing)
    connection.execute("PREPARE by_b(text, date) AS SELECT a, $2 - 1 FROM t WHERE b = $1")
    connection.execute("EXECUTE by_b('x, y', '2027-01-01')")
    with connection.transaction(), connection.cursor("big") as cursor:
        cursor.execute("SELECT a FROM t ORDER BY 1")
        cursor.fetchmany(1)
    connection.execute("SELECT noisy()")
    connection.execute("EXPLAIN ANALYZE SELECT * FROM t")
    connection.execute("DELETE FROM t WHERE a = %s", [5])
    with pytest.raises(psycopg.Error):
        connection.execute("SELECT nope FROM t WHERE a = %s", [5])
    connection.execute("WITH w AS (SELECT 1) TABLE w")


@pytest.mark.parametrize("setup", SETUPS)
def test_one_execution_counts_once(db, tmp_path, setup):
    db.create_roles("log reader")
    db.sql(
        """CREATE TABLE t (a int, b text); GRANT ALL ON t TO PUBLIC;
        CREATE FUNCTION noisy() RETURNS void LANGUAGE plpgsql AS $$ BEGIN
          PERFORM count(*) FROM t;
          RAISE LOG 'duration: 9000.000 ms  statement: SELECT * FROM forged';
        END $$"""
    )
    for name, value in SETUPS[setup].items():
        db.sql(f"ALTER ROLE \"log reader\" SET {name} = '{value}'", user="postgres")
    with db.recording(tmp_path / "log") as log:
        work(db.connect("log reader"))
    workload = read_workload([log], database=db.name)
    assert by_user(workload) == {"log reader": 10}
    assert "SELECT a\n  FROM t WHERE b < 'é \"x\"'" in samples(workload)
    if "plans" not in setup:
        assert "SELECT a, CAST('2027-01-01' AS date) - 1 FROM t WHERE b = 'x, y'" in samples(workload)
    if "plans" not in setup and setup != "terse":
        for sample in samples(workload):
            assert db.sql(f"EXPLAIN {sample}")


def test_sampled_logging_is_noticed(db, tmp_path):
    connection = db.connect("postgres")
    connection.execute("SET log_min_duration_statement = -1; SET log_min_duration_sample = 0")
    connection.execute("SET log_statement_sample_rate = 0.5")
    with db.recording(tmp_path / "log") as log:
        for _ in range(300):
            with connection.transaction():
                connection.execute("SELECT 1")
    assert any("sampled" in warning for warning in read_workload([log]).warnings)
