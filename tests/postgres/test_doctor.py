import psycopg
import pytest

from advisor.errors import AdvisorError
from advisor.postgres.checks import require_ready
from advisor.postgres.database import Database
from advisor.postgres.schema import migrate
from advisor.postgres.server import Server, major_version
from advisor.settings import Settings, Trials
from tests.support.cli import advisor
from tests.support.pooler import pgbouncer
from tests.support.scratch import Scratch


@pytest.fixture
def ready(db):
    db.sql("CREATE TABLE t (a int); GRANT SELECT ON t TO PUBLIC")
    return db


def findings(dsn, *more, status="problem"):
    outcome = advisor("doctor", "-d", dsn, "--format", "json", *more, expect=None)
    assert outcome.code == (0 if outcome.json["ready"] else 1)
    return [check for check in outcome.json["checks"] if check["status"] == status]


def follow(db, found):
    for finding in found:
        for command in finding["fix"]:
            db.sql(command, user="postgres")


def test_a_sound_set_up_passes(ready):
    assert advisor("doctor", "-d", ready.dsn()).stdout.endswith("Ready for `advisor run`.\n")
    migrate(ready.database())
    assert findings(ready.dsn()) == findings(ready.dsn(), status="note") == []


@pytest.mark.parametrize(
    ("damage", "checks"),
    [
        ("DROP EXTENSION hypopg", ["hypopg"]),
        ("CREATE SCHEMA tools; ALTER EXTENSION hypopg SET SCHEMA tools", ["hypopg"]),
        ("REVOKE ALL ON FUNCTION hypopg_create_index FROM PUBLIC", ["hypopg"]),
        ("ALTER DATABASE {db} SET default_transaction_read_only = on", ["primary"]),
        ("ALTER DATABASE {db} OWNER TO postgres", ["privileges"]),
        ("REVOKE ALL ON LANGUAGE plpgsql FROM PUBLIC", ["privileges"]),
        ("ALTER TABLE t OWNER TO postgres", ["tables"]),
        ('ALTER TABLE t OWNER TO "O""dd"', ["tables"]),
        ("ALTER DATABASE {db} SET log_min_duration_statement = 250", ["logging"]),
    ],
)
def test_the_printed_commands_mend_what_is_found(ready, damage, checks):
    ready.create_roles('O"dd')
    administrator = ready.connect("postgres")
    administrator.execute(damage.format(db=ready.name))
    found = findings(ready.dsn())
    assert [finding["check"] for finding in found] == checks
    for command in found[0]["fix"]:
        administrator.execute(command)
    assert findings(ready.dsn()) == []


def test_a_server_with_default_settings_and_no_hypopg(second_server, tmp_path):
    with Server(second_server.binaries, {"log_line_prefix": "%m [%p] "}) as server:
        with Scratch(server, hypopg=False) as db:
            db.sql("CREATE TABLE t ()")
            hypopg, *logging = findings(db.dsn())
            package = f"postgresql-{major_version(server.binaries)}-hypopg"
            assert hypopg["fix"] == [f"$ apt install {package}", "CREATE EXTENSION hypopg;"]
            assert [finding["fix"][0].split()[3] for finding in logging] == [
                "log_min_duration_statement",
                "log_line_prefix",
            ]
            follow(db, logging)
            (tmp_path / "advisor.toml").write_text('[trials]\nwhat_if = "real"')
            assert findings(db.dsn(), "--config", tmp_path / "advisor.toml") == []

        server.stop()
        (server.data / "standby.signal").touch()
        server.start()
        with Database(server.dsn()) as database, pytest.raises(AdvisorError, match="is a standby"):
            require_ready(database, Settings(trials=Trials(what_if="real")), changing=True)


def test_planning_needs_less_than_changing(ready):
    ready.create_roles("guest")
    migrate(ready.database())
    with Database(ready.dsn("guest")) as database:
        require_ready(database, Settings(), changing=False)
        with pytest.raises(AdvisorError, match=f'connect as "{ready.owner}"'):
            require_ready(database, Settings(), changing=True)


@pytest.mark.parametrize("schema", ["advisor", "advisor_gate"])
def test_a_schema_of_ours_that_we_did_not_make(ready, schema):
    ready.sql(f"CREATE SCHEMA {schema}")
    with pytest.raises(AdvisorError, match=f'(?i)schema "{schema}".*rename'):
        require_ready(ready.database(), Settings(), changing=True)


@pytest.mark.parametrize(
    ("mode", "rotation"), [("session", 0), ("transaction", 0), ("transaction", 1), ("statement", 0)]
)
def test_only_a_pooler_in_session_mode_will_do(ready, mode, rotation):
    with pgbouncer(ready, [ready.owner], mode, f"server_round_robin = {rotation}") as dsn:
        if rotation:
            with psycopg.connect(dsn(ready.owner)) as one, psycopg.connect(dsn(ready.owner)) as two:
                one.execute("SELECT")
                two.execute("SELECT")
        assert [finding["check"] for finding in findings(dsn(ready.owner))] == ["pooler"] * (
            mode != "session"
        )
        with psycopg.connect(dsn(ready.owner), autocommit=True) as application:
            assert application.execute("SHOW search_path").fetchall() == [('"$user", public',)]


def test_logs_are_checked_too(ready, tmp_path):
    with ready.recording(tmp_path / "good.log") as good:
        ready.sql("SELECT * FROM t")
    assert "1 execution by 1 user." in advisor("doctor", "-d", ready.dsn(), good).stdout
    nameless = tmp_path / "nameless.log"
    nameless.write_text(good.read_text().replace(f"{ready.owner}@{ready.name} ", ""))
    assert "log_line_prefix" in findings(ready.dsn(), nameless)[0]["message"]
    advisor("doctor", "-d", ready.dsn(), tmp_path / "missing.log", expect=2)


def test_stat_statements_in_place_of_a_log(ready):
    assert "CREATE EXTENSION" in findings(ready.dsn(), "--stat-statements")[0]["message"]
    ready.sql("CREATE EXTENSION pg_stat_statements", user="postgres")
    follow(ready, findings(ready.dsn(), "--stat-statements"))
    assert findings(ready.dsn(), "--stat-statements") == []
