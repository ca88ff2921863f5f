"""From a server's log to a granted view, and on to its renewal from the rewritten queries alone."""

from tests.support.cli import advisor

QUERY = """SELECT s."Region", sum(o.amount) FROM "Shop".orders o JOIN "Shop".stores s ON s.id = o.store
WHERE o.day >= {} GROUP BY 1 ORDER BY 1"""


def test_a_view_is_sold_used_and_renewed(db, tmp_path):
    user = f"{db.name}_finance"
    db.create_roles(user)
    db.sql(f"""
        CREATE SCHEMA "Shop";
        CREATE TABLE "Shop".stores AS SELECT n AS id, 'r' || n % 4 AS "Region" FROM generate_series(0, 49) n;
        CREATE TABLE "Shop".orders AS
        SELECT n % 50 AS store, n % 31 AS day, n::numeric(9, 2) AS amount FROM generate_series(1, 100000) n;
        GRANT USAGE ON SCHEMA "Shop" TO {user};
        GRANT SELECT ON ALL TABLES IN SCHEMA "Shop" TO {user};
        ANALYZE""")
    config = tmp_path / "advisor.toml"
    config.write_text(
        f'[prices]\ncompute_per_hour = "1000"\n[market]\nprofile_days = 1\n[views]\nusers = ["{user}"]\n'
    )

    def night(day):
        texts = [
            advisor("rewrite", "-d", db.dsn(user), stdin=QUERY.format(value)).stdout for value in range(4)
        ]
        with db.recording(tmp_path / f"{day}.log") as log:
            answers = [db.sql(text, user=user) for text in texts]
        advisor("run", "-d", db.dsn(), "--config", config, "--at", day, log)
        return answers, "advisor_views.v_" in log.read_text()

    def held():
        return [name for (name,) in db.sql("SELECT name FROM advisor.view_holdings", user=user)]

    answers, rewritten = night("2027-03-01")
    views = held()
    assert views and not rewritten
    assert night("2027-04-01") == (answers, True)
    assert held() == views
    bill = advisor("bill", "-d", db.dsn(), "--period", "2027-04", "--format", "json").json
    assert [charge["optimization"] for charge in bill["charges"] if charge["user"] == user] == views
