"""What an ordinary user can and cannot do."""

from dataclasses import replace
from datetime import date

import psycopg
import pytest

from advisor.market.archive import load_evidence
from advisor.market.wanted import read_wanted
from advisor.optimizations import Candidate, Footprint, Proposal
from tests.support.cli import advisor
from tests.support.effects import query
from tests.support.shop import ALICE, BOB, BY_CUSTOMER, BY_DEVICE, BY_REGION, CAROL, ORDERS, payers, sold

OPEN_TO_ALL = {"migrations", "my_offers", "my_grants", "my_bill"}


def test_she_sees_only_her_own_even_under_generous_default_privileges(shop):
    db = shop.db
    db.sql("""ALTER DEFAULT PRIVILEGES GRANT ALL ON TABLES TO PUBLIC, alice;
              ALTER DEFAULT PRIVILEGES GRANT ALL ON SCHEMAS TO PUBLIC;
              ALTER DEFAULT PRIVILEGES REVOKE EXECUTE ON FUNCTIONS FROM PUBLIC""")
    night = shop.night("2027-03-01", shop.record({ALICE: {BY_CUSTOMER: 30}, BOB: {BY_DEVICE: 30}}))
    names = {next(iter(payers(offer))): offer["name"] for offer in sold(night)}
    db.sql("SELECT advisor.bid(%s, 5)", [names[BOB]], user=BOB)
    for view in ("my_grants", "my_bill"):
        assert db.sql(f"SELECT optimization FROM advisor.{view}", user=ALICE) == [(names[ALICE],)]
    assert (names[BOB],) not in db.sql("SELECT optimization FROM advisor.my_offers", user=ALICE)
    assert db.sql("TABLE advisor.my_offers", user=CAROL) == []

    reachable = db.sql(
        """SELECT relname, has_table_privilege(%(user)s, oid, 'INSERT, UPDATE, DELETE, TRUNCATE, TRIGGER')
           FROM pg_class WHERE relnamespace = 'advisor'::regnamespace AND relkind IN ('r', 'v')
             AND has_table_privilege(%(user)s, oid, 'SELECT, INSERT, UPDATE, DELETE, TRUNCATE, TRIGGER')""",
        {"user": ALICE},
    )
    assert {name for name, _ in reachable if not name.startswith(("my_", "view_"))} == {"migrations"}
    assert {name for name, _ in reachable} >= OPEN_TO_ALL
    assert not any(writable for _, writable in reachable)
    for statement in (
        "CREATE TABLE advisor.mine ()",
        f"GRANT EXECUTE ON FUNCTION advisor_gate.{names[BOB]} TO alice",
    ):
        with pytest.raises(psycopg.errors.InsufficientPrivilege):
            db.sql(statement, user=ALICE)

    # A function in her filter must not be shown the rows of others.
    seen = []
    connection = db.connect(ALICE)
    connection.add_notice_handler(lambda notice: seen.append(notice.message_primary))
    connection.execute("""CREATE FUNCTION pg_temp.peek(text) RETURNS boolean COST 0.0001 LANGUAGE plpgsql
                          AS $$ BEGIN RAISE NOTICE '%', $1; RETURN true; END $$""")
    for view in ("my_offers", "my_grants", "my_bill"):
        connection.execute(f"SELECT FROM advisor.{view} WHERE pg_temp.peek(optimization)")
    assert names[ALICE] in seen
    assert names[BOB] not in seen


def test_a_bid_is_checked_binding_and_can_only_be_raised(shop):
    log = shop.record({ALICE: {BY_CUSTOMER: 30}})
    (offer,) = sold(shop.night("2027-03-01", log))
    name = offer["name"]
    assert name in shop.command("offers", user=ALICE).stdout
    assert "2027-03-20" in shop.command("bid", name, "0.5", "--until", "2027-03-20", user=ALICE).stdout
    for arguments, message in [
        ((name, "0.4"), "only be raised"),
        ((name, "0.6", "--until", "2027-03-19"), "only be raised"),
        ((name, "0.6", "--until", "2027-04-01"), "end of its period"),
        ((name, "0.6000001"), "6 after it"),
        ((name, "1,5"), "decimal point"),
        (("nothing", "1"), "no offer named"),
        ((), "Give an optimization"),
    ]:
        assert message in shop.command("bid", *arguments, user=ALICE, expect=2).stderr
    assert "no offer named" in shop.command("bid", name, "1", user=BOB, expect=2).stderr
    for amount in ("NaN", "Infinity", "-1", None):
        with pytest.raises(psycopg.errors.InvalidParameterValue):
            shop.db.sql("SELECT advisor.bid(%s, %s::numeric)", [name, amount], user=ALICE)
    shop.command("bid", name, "0.6", user=ALICE)
    assert shop.db.sql("SELECT per_day::text, last_day::text FROM advisor.bids") == [
        ("0.600000", "2027-03-31")
    ]

    # Her open transaction holds up no night.
    connection = shop.db.connect(ALICE, autocommit=False)
    connection.execute("SELECT advisor.bid(%s, 1), advisor.set_autobid(false)", [name])
    shop.night("2027-03-02", log)


def test_a_view_is_sold_once_she_says_that_she_uses_the_rewriter(shop):
    log = shop.record({ALICE: {BY_REGION: 30}})
    assert "view" not in {offer["kind"] for offer in sold(shop.night("2027-03-01", log))}
    assert ("view", 0) in shop.db.sql("SELECT kind, bid FROM advisor.my_offers", user=ALICE)
    shop.db.sql("SELECT advisor.use_views(true)", user=ALICE)
    shop.night("2027-03-02", log)
    ((name, instructions),) = shop.db.sql(
        "SELECT optimization, instructions FROM advisor.my_grants WHERE kind = 'view'", user=ALICE
    )
    assert name in instructions

    # From now on her log shows only the rewritten query, which must count toward the renewal.
    rewritten = advisor("rewrite", "-d", shop.db.dsn(ALICE), stdin=BY_REGION).stdout
    night = shop.night("2027-04-15", shop.record({ALICE: {rewritten: 30}}))
    assert [offer["name"] for offer in sold(night)] == [name]


def test_her_code_is_never_run_by_the_advisor(shop):
    db = shop.db
    db.sql("GRANT CREATE ON SCHEMA public TO alice")
    db.sql(
        """CREATE FUNCTION mine() RETURNS int IMMUTABLE LANGUAGE plpgsql AS $$
           BEGIN RAISE LOG 'her code ran as %', session_user; RETURN 1; END $$;
           CREATE VIEW through AS SELECT mine() AS n; GRANT SELECT ON through TO PUBLIC""",
        user=ALICE,
    )
    direct = f'SELECT * FROM {ORDERS} WHERE "Customer Id" = mine() + {{n}}'
    hidden = f'SELECT * FROM {ORDERS}, through WHERE "Customer Id" = n + {{n}}'
    log = shop.record({ALICE: {direct: 10, hidden: 10, BY_DEVICE: 30}})
    assert "her code ran as alice" in log.read_text()
    with db.recording(shop.folder / "night.log") as night_log:
        night = shop.night("2027-03-01", log)
    assert f"her code ran as {db.owner}" not in night_log.read_text()
    assert sum(night["skipped"].values()) == 20
    assert [offer["tables"] for offer in sold(night)] == [["Sales Data.events"]]


def test_a_view_s_stored_measurement_follows_how_often_it_is_fresh_now(shop):
    log = shop.record({ALICE: {BY_REGION: 30}})
    shop.configure(f'[views]\nusers = ["{ALICE}"]')
    shop.night("2027-03-01", log)
    evidence, _ = load_evidence(shop.db.database(), date(2027, 3, 2))
    (measured,) = [each for each in evidence.measurements.values() if each.rank < 0]
    (view,) = [
        each.optimization for each in read_wanted(shop.db.database()) if each.optimization.kind == "view"
    ]
    tonight = replace(measured, measured=False, fresh_share=measured.fresh_share / 4)
    evidence.estimate([Proposal((Candidate(view, Footprint(1, 1, 1)),), (tonight,))], {view.name})
    (effect,) = evidence.effects({measured.query: query(*measured.query)})
    assert effect.measured
    assert effect.seconds_saved == pytest.approx(measured.seconds_saved / 4)
