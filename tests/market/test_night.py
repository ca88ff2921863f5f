"""One night on a schema outside `public` with quoted names, run by an owner who is no superuser."""

import subprocess
from decimal import Decimal

import psycopg
import pytest

from tests.support.cli import advisor
from tests.support.scratch import Scratch
from tests.support.shop import ALICE, BOB, BY_CUSTOMER, BY_KEY, BY_REGION, CAROL, ORDERS, Shop, payers, sold


def assert_fair(night):
    for offer in sold(night):
        assert offer["basis"] == "measured"
        assert 0 <= sum(payers(offer).values()) - Decimal(offer["cost"]) < Decimal("0.00001")
        for stake in offer["users"]:
            assert stake["share"] is None or Decimal(stake["share"]) <= Decimal(stake["bid"])
            assert stake["share"] is None or stake["basis"] == "measured"


def whole_job(shop):
    db = shop.db
    log = shop.record({ALICE: {BY_CUSTOMER: 30, BY_REGION: 20}, BOB: {BY_CUSTOMER: 30}, CAROL: {BY_KEY: 5}})
    night = shop.night("2027-03-01", log)
    assert_fair(night)
    index, view = ([offer for offer in sold(night) if offer["kind"] == kind] for kind in ("index", "view"))
    assert {frozenset(payers(offer)) for offer in index} == {frozenset({ALICE, BOB})}
    assert [set(payers(offer)) for offer in view] == [{ALICE}]

    assert [shop.uses_index(user) for user in (ALICE, BOB, CAROL)] == [True, True, False]
    rewritten = advisor("rewrite", "-d", db.dsn(ALICE), stdin=BY_REGION).stdout
    assert view[0]["name"] in rewritten
    assert advisor("rewrite", "-d", db.dsn(BOB), stdin=BY_REGION).stdout == BY_REGION
    with pytest.raises(psycopg.errors.InsufficientPrivilege):
        db.sql(rewritten, user=BOB)

    before = shop.objects(), shop.shares(), db.sql("TABLE advisor.ledger")
    again = shop.night("2027-03-01", log)
    assert (again["steps"], again["built"], again["offers"]) == ([], [], night["offers"])
    assert (shop.objects(), shop.shares(), db.sql("TABLE advisor.ledger")) == before

    lookup = BY_CUSTOMER.format(n=1) + " ORDER BY id"
    for new_id in (None, 50001):
        if new_id:
            db.sql(f"INSERT INTO {ORDERS} VALUES ({new_id}, 1, 'new region', 5, '')", user=CAROL)
        assert db.sql(lookup, user=ALICE) == db.sql(lookup, user=CAROL)
        assert db.sql(rewritten, user=ALICE) == db.sql(BY_REGION, user=CAROL)
    assert db.sql(lookup, user=ALICE)[-1][0] == 50001
    shop.command("audit")
    bill = shop.command("bill", "--period", "2027-03", "--format", "json").json
    charged = {(each["optimization"], each["user"]): Decimal(each["amount"]) for each in bill["charges"]}
    assert charged == {
        (offer["name"], user): share for offer in sold(night) for user, share in payers(offer).items()
    }


def test_the_whole_job(shop):
    shop.configure(f'[views]\nusers = ["{ALICE}"]')
    whole_job(shop)


def test_the_whole_job_without_hypopg(second_server, tmp_path):
    with Scratch(second_server, hypopg=False) as db:
        shop = Shop(db, tmp_path)
        shop.configure(f'[views]\nusers = ["{ALICE}"]\n[trials]\nwhat_if = "real"')
        whole_job(shop)


def test_the_whole_job_on_pgbench(shop):
    db = shop.db

    def pgbench(user, *arguments):
        subprocess.run(
            [db.server.binaries / "pgbench", *arguments, db.dsn(user)], check=True, capture_output=True
        )

    pgbench(db.owner, "-i", "-I", "dtgv")  # no keys, so there is something to find
    db.sql("GRANT ALL ON pgbench_accounts, pgbench_branches, pgbench_history, pgbench_tellers TO PUBLIC")
    with db.recording(shop.folder / "pgbench.log") as log:
        pgbench(ALICE, "-n", "-t", "20")
        pgbench(BOB, "-n", "-t", "20", "-S", "-M", "prepared")
    night = shop.night("2027-03-01", log)
    assert_fair(night)
    accounts = [offer for offer in sold(night) if offer["tables"] == ["public.pgbench_accounts"]]
    assert {user for offer in accounts for user in payers(offer)} == {ALICE, BOB}
    lookup = "SELECT abalance FROM pgbench_accounts WHERE aid = {n}"
    assert [shop.uses_index(user, lookup) for user in (ALICE, BOB, CAROL)] == [True, True, False]


def test_a_dry_run_prints_the_plan_and_changes_nothing(shop):
    log = shop.record({ALICE: {BY_CUSTOMER: 30}})
    before = shop.objects()
    plan = shop.command("run", "--dry-run", "--at", "2027-03-01", log).stdout
    assert "CREATE INDEX CONCURRENTLY" in plan
    assert f'TO "{ALICE}"' in plan
    assert shop.objects() == before

    shop.night("2027-03-01", log)
    before = shop.objects(), shop.shares(), shop.db.sql("TABLE advisor.nights")
    later = shop.night("2027-04-01", shop.record({BOB: {BY_CUSTOMER: 30}}), "--dry-run")
    assert later["settled"] == ["2027-03"]
    assert any("REVOKE" in step and ALICE in step for step in later["steps"])
    assert (shop.objects(), shop.shares(), shop.db.sql("TABLE advisor.nights")) == before


@pytest.mark.parametrize("mechanism", ["auto", "substitutive"])
def test_of_two_interchangeable_indexes_one_is_built_and_nobody_pays_twice(shop, mechanism):
    shop.configure(f'[market]\nmechanism = "{mechanism}"')
    by_note = f"SELECT * FROM {ORDERS} WHERE note = md5('{{n}}')"
    either = f'{by_note} AND "Customer Id" = {{n}}'
    night = shop.night("2027-03-01", shop.record({ALICE: {either: 30}, BOB: {either: 30}}))
    assert [set(payers(offer)) for offer in sold(night)] == [{ALICE, BOB}]

    # Others now buy both. The first two hold one of them, which is all that their query needs.
    shop.db.create_roles("dan")
    work = {ALICE: {either: 30}, BOB: {either: 30}, CAROL: {by_note: 30}, "dan": {BY_CUSTOMER: 30}}
    night = shop.night("2027-03-02", shop.record(work))
    charged = sorted(user for offer in sold(night) for user in payers(offer))
    assert charged == sorted([ALICE, BOB, CAROL, "dan"])


def test_what_disappoints_is_dropped_charged_to_nobody_and_not_tried_again(shop):
    log = shop.record({ALICE: {BY_CUSTOMER: 3}})
    # The log promises a minute for each execution; no measurement will bear that out.
    log.write_text(log.read_text().replace("duration: ", "duration: 6000"))
    shop.configure(prices='[prices]\ncompute_per_hour = "3600"\nstorage_per_gb_month = "100000"\n')
    night = shop.night("2027-03-01", log)
    assert sold(night) == []
    tried = shop.db.sql("SELECT optimization FROM advisor.ledger WHERE entry = 'trial' AND amount > 0")
    assert tried
    assert shop.db.sql("SELECT count(*) FROM pg_indexes WHERE schemaname = 'Sales Data'") == [(2,)]

    shop.night("2027-03-02", log)
    assert shop.db.sql("SELECT optimization FROM advisor.ledger") == tried
    shop.configure()
    assert sold(shop.night("2027-03-03", log))


def test_drift_is_repaired_and_recorded(shop):
    log = shop.record({ALICE: {BY_CUSTOMER: 30}})
    (offer,) = sold(shop.night("2027-03-01", log))
    ticket = f"FUNCTION advisor_gate.{offer['name']}"
    shop.as_superuser(
        f"GRANT EXECUTE ON {ticket} TO {{}}; REVOKE EXECUTE ON {ticket} FROM {{}}", CAROL, ALICE
    )
    assert CAROL in shop.command("audit", expect=1).stdout
    shop.night("2027-03-02", log)
    assert sorted(shop.db.sql("SELECT role FROM advisor.repairs")) == [(ALICE,), (CAROL,)]
    assert (shop.uses_index(ALICE), shop.uses_index(CAROL)) == (True, False)

    shares = shop.shares()
    shop.db.sql(f'DROP INDEX "Sales Data".{offer["name"]}')
    shop.night("2027-03-03", log)
    assert shop.uses_index(ALICE)
    assert shop.shares() == shares
    shop.command("audit")


def test_statements_that_cannot_be_used_are_counted_and_the_run_goes_on(shop):
    shop.db.sql("CREATE TABLE gone (a int); GRANT SELECT ON gone TO PUBLIC")
    work = {
        ALICE: {BY_CUSTOMER: 30, "SELECT * FROM gone": 7},
        "postgres": {BY_KEY: 3},
        shop.db.owner: {BY_KEY: 2},
    }
    log = shop.record(work)
    shop.db.sql("DROP TABLE gone")
    night = shop.night("2027-03-01", log)
    assert [set(payers(offer)) for offer in sold(night)] == [{ALICE}]
    assert sorted(night["skipped"].values()) == [2, 3, 7]


def test_a_night_s_own_statements_are_no_workload(shop):
    with shop.db.recording(shop.folder / "all.log") as log:
        shop.night("2027-03-01", shop.record({ALICE: {BY_CUSTOMER: 30}}))
    assert "INSERT INTO advisor.profile" in log.read_text()
    shop.night("2027-03-02", log)
    assert shop.db.sql("SELECT role FROM advisor.shapes") == [(ALICE,)]
    assert "advisor." not in shop.command("advise", "--explain", log).stdout


def test_what_there_was_no_time_to_measure_is_not_sold_and_says_so(shop):
    shop.configure("[trials]\ntime_budget_seconds = 0.000001")
    night = shop.night("2027-03-01", shop.record({ALICE: {BY_CUSTOMER: 30}}))
    assert sold(night) == []
    assert any("time budget" in offer["reason"] for offer in night["offers"])
