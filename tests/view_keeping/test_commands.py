import psycopg
import pytest
from click.testing import CliRunner

from advisor.cli.main import cli
from advisor.market.lock import night_lock
from advisor.postgres.names import TableName
from tests.support.cli import advisor
from tests.support.kept_views import COLUMNS, Stall, projection, totals

QUERY = 'SELECT count(*) FROM "Shop".sales'
SCRIPT = (
    f'-- café; it\'s\r\n\r\n  SELECT  note FROM "Shop".sales ;\t/* a /* b */ ; */\r\n{QUERY} ;\r\nnot SQL\r\n'
)


def rewrite(stall, text, user=None, **options):
    return advisor("rewrite", "-d", stall.db.dsn(user or stall.buyer), stdin=text, **options)


def rewritten_lines(stall, *lines):
    outcome = rewrite(stall, "\n".join(lines))
    return [number for number, line in enumerate(outcome.stdout.split("\n")) if line != lines[number]]


def test_rewrite_changes_only_what_it_rewrites(stall):
    assert rewrite(stall, SCRIPT.encode()).stdout == SCRIPT
    view = stall.sell(totals())
    alone = rewrite(stall, QUERY).stdout
    assert view.name in alone
    assert stall.db.sql(alone, user=stall.buyer) == [(300,)]
    assert rewrite(stall, SCRIPT.encode()).stdout == SCRIPT.replace(QUERY, alone)
    assert rewrite(stall, SCRIPT.encode(), user=stall.other).stdout == SCRIPT
    assert rewrite(stall, "").stdout == ""


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_rewrite_keeps_the_encoding(stall, encoding):
    stall.sell(totals())
    result = CliRunner().invoke(
        cli, ["rewrite", "-d", stall.db.dsn(stall.buyer)], input=SCRIPT.encode(encoding)
    )
    assert result.stdout_bytes == rewrite(stall, SCRIPT.encode()).stdout.encode(encoding)


def test_rewrite_names_what_is_wrong_with_its_input(stall):
    assert "UTF-16" in rewrite(stall, QUERY.encode("utf-16-le"), expect=2).stderr


def test_rewrite_avoids_a_view_with_a_column_that_she_may_not_read(stall):
    stall.sell(totals())
    buyer = f'"{stall.buyer}"'
    stall.db.sql(f'REVOKE ALL ON "Shop".sales FROM {buyer}; GRANT SELECT (region) ON "Shop".sales TO {buyer}')
    assert rewrite(stall, QUERY).stdout == QUERY


def test_rewrite_follows_what_a_script_does_to_names(stall):
    stall.sell(totals())
    bare, path = "SELECT count(*) FROM sales;", 'SET search_path = "Shop";'
    assert rewritten_lines(stall, bare, path, bare, "SET search_path = public;", bare) == [2]
    assert rewritten_lines(stall, path, "\\echo it's", bare, "CREATE TEMP TABLE sales ();", bare) == [2]
    assert rewritten_lines(stall, path, "CREATE TABLE t AS SELECT 1;", "SET work_mem = '1GB';", bare) == [3]
    for unknown in (
        "\\connect other",
        "SELECT set_config('search_path', '', false);",
        "ROLLBACK;",
        "SET ROLE other;",
        "COPY t FROM stdin;",
        "ALTER TABLE sales RENAME TO old;",
    ):
        assert rewritten_lines(stall, path, bare, unknown, bare) == [1]
    assert "Line 2 may change" in rewrite(stall, f"{bare}\nSET ROLE other;\n{bare}").stderr


def test_rewrite_reaches_the_query_that_fills_a_table(stall):
    stall.sell(totals())
    query = 'SELECT region, count(*) FROM "Shop".sales GROUP BY 1'
    script = f"""
        DROP TABLE IF EXISTS t; CREATE TEMPORARY TABLE t (r, n) AS (\n{query}\n);
        INSERT INTO t (r, n) {query}; INSERT INTO t VALUES ('x', 1) UNION {query}"""
    result = advisor("rewrite", "-d", stall.db.dsn(stall.buyer), "--format", "json", stdin=script).json
    assert result["rewritten"] == 2
    connection = stall.db.connect(stall.buyer)
    connection.execute(result["sql"])
    assert connection.execute("SELECT count(*), sum(n) FROM t").fetchone() == (10, 901)


def test_refresh(stall):
    dsn = stall.db.dsn()
    assert "advisor run" in advisor("refresh", "-d", dsn, expect=3).stderr
    first, second = stall.sell(totals()), stall.sell(projection("id"))
    stall.db.sql('DELETE FROM "Shop".sales WHERE id = 1')
    assert "refreshed" in advisor("refresh", "-d", dsn, first.name).stdout
    views = advisor("refresh", "-d", dsn, "--format", "json").json["views"]
    assert {view["view"]: view["outcome"] for view in views} == {
        first.name: "fresh",
        second.name: "refreshed",
    }
    assert stall.uses_stored_rows(first)
    assert stall.uses_stored_rows(second)
    assert stall.db.owner in advisor("refresh", "-d", stall.db.dsn(stall.buyer), expect=3).stderr
    assert first.name in advisor("refresh", "-d", dsn, "nonesuch", expect=2).stderr
    stall.db.sql('ALTER TABLE "Shop".sales RENAME id TO key')
    assert "has no column id" in advisor("refresh", "-d", dsn, expect=3).stderr


def test_refresh_and_release_wait_for_the_night(stall, tmp_path):
    stall.sell(totals())
    (config := tmp_path / "advisor.toml").write_text("[locks]\ntimeout_seconds = 0.1\n")
    with night_lock(stall.database):
        for command in (["refresh"], ["release", "sales"]):
            assert (
                "Another run" in advisor(*command, "-d", stall.db.dsn(), "--config", config, expect=3).stderr
            )


def test_a_blocked_change_leads_to_release(any_stall):
    stall, dsn = any_stall, any_stall.db.dsn()
    stall.db.sql(f'CREATE TABLE "Shop".others {COLUMNS}')
    sums, notes = stall.sell(totals()), stall.sell(projection("note"))
    bystander = stall.sell(totals(TableName("Shop", "others")))
    changes = ['ALTER TABLE "Shop".sales ALTER amount TYPE bigint', 'ALTER TABLE "Shop".sales DROP note']
    for change in changes:
        with pytest.raises(psycopg.Error, match="first run: advisor release TABLE"):
            stall.db.sql(change)
    assert "Would drop 2 views" in advisor("release", "-d", dsn, "sales", "--dry-run").stdout
    assert "Dropped 2 views on Shop.sales" in advisor("release", "-d", dsn, "Shop.sales").stdout
    assert "No view" in advisor("release", "-d", dsn, '"Shop".SALES').stdout
    for change in changes:
        stall.db.sql(change)
    assert stall.inspect(notes).obsolete == "Shop.sales has no column note"
    assert stall.inspect(sums).obsolete is None
    assert stall.is_right(stall.sell(sums))
    assert stall.uses_stored_rows(bystander)


def test_release_of_a_parent_frees_views_of_its_children(db):
    tables = f'CREATE TABLE "Shop".parent {COLUMNS}; CREATE TABLE "Shop".sales () INHERITS ("Shop".parent)'
    view = Stall(db, tables).sell(totals())
    assert advisor("release", "-d", db.dsn(), "parent", "--format", "json").json["views"] == [view.name]


def test_release_needs_one_table(stall):
    stall.sell(totals())
    stall.db.sql("CREATE TABLE public.sales ()")
    for name, complaint in [("sales", "Add the schema"), ("nothing", "no table"), ('a"; b', "no table")]:
        assert complaint in advisor("release", "-d", stall.db.dsn(), name, expect=2).stderr
