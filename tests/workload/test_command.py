import csv
import gzip
import io
import os
import pty
import subprocess
import sys
import zipfile

import pytest

from tests.support.cli import advisor
from tests.support.logs import RECORDED, RECORDED_COUNTS, Event, csv_record, ran, save


def test_json_from_compressed_standard_input():
    outcome = advisor(
        "workload", "-", "--format", "json", stdin=gzip.compress((RECORDED / "rds.log").read_bytes())
    )
    assert {user: entry["executions"] for user, entry in outcome.json["users"].items()} == RECORDED_COUNTS
    assert outcome.json["skipped"]["failed"] == 5
    assert outcome.json["users"]["ReportUser"]["shapes"][0]["text"].startswith("select pg_sleep($1)")


def test_table_shows_the_heaviest_shapes_and_no_values():
    table = advisor("workload", RECORDED / "debian.log", "--top", "1").stdout
    assert table.startswith("25 executions by 4 users")
    assert table.count("select") + table.count("delete") == 4
    assert "Besançon" not in table


def test_names_stay_text(tmp_path):
    log = save(tmp_path / "log", [ran('TABLE "\x1b[2J"', "=cmd()")], csv_record)
    assert "\x1b" not in advisor("workload", log).stdout
    (row,) = csv.DictReader(io.StringIO(advisor("workload", log, "--format", "csv").stdout))
    assert (row["user"], row["executions"], row["total_ms"]) == ("'=cmd()", "1", "1.500")


def test_a_log_without_statements_is_no_error(tmp_path):
    outcome = advisor(
        "workload", save(tmp_path / "log", [Event("checkpoint starting", "")]), "--format", "json"
    )
    assert outcome.json["users"] == {}
    assert "log_min_duration_statement" in outcome.stderr


def test_database_and_user_options():
    assert "shop" in advisor("workload", RECORDED / "debian.log", "--database", "crm").stderr
    named = advisor("workload", RECORDED / "upstream-no-user.log", "--user", "ana", "--format", "json")
    assert named.json["users"]["ana"]["executions"] == 25


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "does not exist"),
        (b"", "is empty"),
        (b"Dear diary\n", "no known format"),
        (b"\x1f\x8b\x08", "decompressed"),
    ],
)
def test_bad_files(tmp_path, content, message):
    if content is not None:
        (tmp_path / "log").write_bytes(content)
    assert message in advisor("workload", tmp_path / "log", expect=2).stderr


def test_no_input_and_archives(tmp_path):
    assert "nothing to read" in advisor("workload", expect=2).stderr
    with zipfile.ZipFile(tmp_path / "logs.zip", "w") as archive:
        archive.write(RECORDED / "debian.log", "debian.log")
    assert "Unpack" in advisor("workload", tmp_path / "logs.zip", expect=2).stderr


def test_progress_on_a_terminal_and_no_heavy_imports(tmp_path):
    (tmp_path / "log").write_bytes((RECORDED / "debian.log").read_bytes() * 450)
    script = (
        "import sys; from advisor.cli.main import execute; execute(sys.argv[1:]);"
        "assert not {'sqlglot', 'psycopg', 'pandas'} & set(sys.modules)"
    )
    screen, terminal = pty.openpty()
    command = [sys.executable, "-c", script, "workload", tmp_path / "log"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=terminal) as process:
        assert process.wait() == 0
        assert b"Reading" in os.read(screen, 4096)
    os.close(screen)
    os.close(terminal)


def test_tables_with_their_reads_and_writes(tmp_path):
    script = tmp_path / "work.sql"
    script.write_text(
        """
        WITH recent AS (SELECT * FROM Orders) SELECT * FROM recent JOIN "Sales"."Item" i ON true
        FOR UPDATE OF i;
        SELECT * FROM orders, generate_series(1, 3) WHERE id = 1;
        SELECT * FROM orders, generate_series(1, 3) WHERE id = 2;
        INSERT INTO log (a) SELECT id FROM orders; UPDATE orders SET a = 1 FROM log;
        DELETE FROM log USING orders;
        SELECT """
        + "(" * 45
        + "1"
        + ")" * 45
        + " FROM orders"
    )
    result = advisor("workload", script, "--user", "ann", "--tables", "--format", "json").json
    assert [(each["table"], each["reads"], each["writes"]) for each in result["tables"]] == [
        ("Sales.Item", 1, 0),
        ("log", 1, 2),
        ("orders", 5, 1),
    ]
    assert result["unparsed"] == 1
