"""The market over time."""

import shutil
from datetime import date, timedelta
from decimal import Decimal

import psycopg
import pytest

from advisor.market.profile import read_profile
from tests.support.shop import ALICE, BOB, BY_CUSTOMER, BY_DEVICE, BY_KEY, CAROL, EVENTS, ORDERS, payers, sold


def ledger(shop, entry):
    return shop.db.sql("SELECT payer, amount FROM advisor.ledger WHERE entry = %s ORDER BY id", [entry])


def test_joining_settling_renewing_and_dropping(shop):
    first = shop.record({ALICE: {BY_CUSTOMER: 30}, CAROL: {BY_DEVICE: 30}})
    offers = {offer["tables"][0]: offer for offer in sold(shop.night("2027-03-01", first))}
    orders = offers["Sales Data.Order"]
    cost = Decimal(orders["cost"])
    assert payers(orders) == {ALICE: cost}

    shop.night("2027-03-02", shop.record({BOB: {BY_CUSTOMER: 30}}))
    shares = shop.shares()[orders["name"]]
    assert shares[ALICE] == shares[BOB]
    assert 0 <= 2 * shares[BOB] - cost <= Decimal("0.000001")
    assert ledger(shop, "charge") == []

    # Many nights are missed. Bob's log was written with the index, so it shows no slow query.
    index_oid = shop.db.sql("SELECT oid FROM pg_class WHERE relname = %s", [orders["name"]])
    night = shop.night("2027-05-03", shop.record({BOB: {BY_CUSTOMER: 30}}))
    assert night["settled"] == ["2027-03"]
    assert dict(ledger(shop, "charge")) == {**shares, CAROL: Decimal(offers["Sales Data.events"]["cost"])}
    (renewed,) = sold(night)
    assert (renewed["name"], renewed["costs"]["build"], set(payers(renewed))) == (
        orders["name"],
        "0.000000",
        {BOB},
    )
    assert shop.db.sql("SELECT oid FROM pg_class WHERE relname = %s", [orders["name"]]) == index_oid
    assert (shop.uses_index(ALICE), shop.uses_index(BOB)) == (False, True)
    assert shop.db.sql("SELECT count(*) FROM pg_indexes WHERE tablename = 'events'") == [(1,)]
    assert shop.shares("2027-04") == {}
    shop.command("audit")

    refusal = shop.command("run", "--at", "2027-05-02", first, expect=2).stderr
    assert "backwards" in refusal
    for change in (
        "UPDATE advisor.ledger SET amount = 0",
        "DELETE FROM advisor.ledger",
        "TRUNCATE advisor.ledger",
    ):
        with pytest.raises(psycopg.errors.RaiseException, match="append-only"):
            shop.db.sql(change)


@pytest.mark.parametrize("settle", ["period", "exit"])
def test_a_leaver_loses_access_and_settles_by_the_setting(shop, settle):
    shop.configure(f'[market]\nsettle = "{settle}"')
    log = shop.record({ALICE: {BY_CUSTOMER: 30}})
    shop.command("run", "--at", "2027-02-27", shop.record({CAROL: {BY_KEY: 1}}))
    shop.command("bid", "--no-auto", user=ALICE)
    assert sold(shop.night("2027-03-01", log)) == []
    name = shop.command("offers", "--format", "json", user=ALICE).json["offers"][0]["optimization"]
    shop.command("bid", name, "100", "--until", "2027-03-03", user=ALICE)
    (offer,) = sold(shop.night("2027-03-02", log))
    assert (offer["users"][0]["bid"], offer["users"][0]["own_bid"]) == ("200.000000", True)
    assert shop.uses_index(ALICE)

    shop.night("2027-03-04", shop.record({BOB: {BY_CUSTOMER: 60}}))
    assert (shop.uses_index(ALICE), shop.uses_index(BOB)) == (False, True)
    shop.night("2027-04-01", log)
    charges, cost = dict(ledger(shop, "charge")), Decimal(offer["cost"])
    assert charges[ALICE] == (cost if settle == "exit" else charges[BOB])
    assert 0 <= 2 * charges[BOB] - cost <= Decimal("0.000001")
    shop.command("audit")


def rates(shop, day):
    return {demand.key[0]: demand.per_day for demand in read_profile(shop.db.database(), day, 28)}


def test_the_profile_values_a_weekly_job_and_ignores_an_odd_day(shop):
    usual = shop.record({ALICE: {BY_KEY: 10}})
    weekly = shop.record({ALICE: {BY_KEY: 10}, BOB: {BY_KEY: 70}})
    odd = shop.record({ALICE: {BY_KEY: 500}, CAROL: {BY_CUSTOMER: 50}})
    for number in range(14):
        day = date(2027, 3, 1) + timedelta(days=number)
        assert sold(shop.night(day, odd if number == 9 else weekly if number % 7 == 0 else usual)) == []
    assert rates(shop, day) == {ALICE: 10, BOB: 10}


def test_a_log_is_never_added_to_itself_and_a_folder_is_read_on(shop):
    folder = shop.folder / "logs"
    folder.mkdir()
    shutil.copy(shop.record({ALICE: {BY_KEY: 10}}), folder / "postgresql.log")
    for _ in range(2):
        shop.night("2027-03-01", folder)
        assert rates(shop, date(2027, 3, 1)) == {ALICE: 10}
    (folder / "postgresql.log").rename(folder / "postgresql.log.1")
    again = shutil.copy(shop.record({ALICE: {BY_KEY: 30}}), folder / "postgresql.log")
    for _ in range(2):
        shop.night("2027-03-02", folder)
        assert rates(shop, date(2027, 3, 2)) == {ALICE: 20}
    shop.night("2027-03-03", again)
    assert rates(shop, date(2027, 3, 3)) == {ALICE: pytest.approx(70 / 3)}


@pytest.mark.parametrize(
    "change", [f"DROP TABLE {ORDERS}", f'ALTER TABLE {ORDERS} DROP COLUMN "Customer Id"']
)
def test_nobody_pays_on_for_what_no_longer_exists(shop, change):
    log = shop.record({ALICE: {BY_CUSTOMER: 30}, BOB: {BY_DEVICE: 30}})
    (offer,) = [each for each in sold(shop.night("2027-03-01", log)) if ALICE in payers(each)]
    shop.db.sql(change)
    assert [set(payers(each)) for each in sold(shop.night("2027-03-11", log))] == [{BOB}]
    build, storage = Decimal(offer["costs"]["build"]), Decimal(offer["costs"]["storage"])
    assert abs(shop.shares()[offer["name"]][ALICE] - build - storage * 10 / 31) < Decimal("0.00001")
    shop.command("audit")
    shop.night("2027-04-01", log)
    assert [set(each) for each in shop.shares("2027-04").values()] == [{BOB}]
    assert {payer for payer, _ in ledger(shop, "charge")} == {ALICE, BOB}
    shop.command("audit")


def test_renamed_and_dropped_roles_keep_their_history(shop):
    log = shop.record({ALICE: {BY_CUSTOMER: 30}, BOB: {BY_CUSTOMER: 30}})
    (offer,) = sold(shop.night("2027-03-01", log))
    shop.as_superuser("DROP OWNED BY {0}; DROP ROLE {0}", BOB)
    shop.as_superuser("ALTER ROLE {} RENAME TO {}", ALICE, "alicia")
    shop.command("audit")
    shop.night("2027-03-02", log)
    share = payers(offer)[ALICE]
    assert shop.shares() == {offer["name"]: {"alicia": share, BOB: share}}
    assert shop.db.sql("SELECT amount FROM advisor.my_bill", user="alicia") == [(share,)]
    assert shop.db.sql("TABLE advisor.repairs") == []

    # She now takes the name of the dropped role, and must not inherit its bill.
    shop.as_superuser("ALTER ROLE {} RENAME TO {}", "alicia", BOB)
    night = shop.night("2027-04-01", shop.record({BOB: {BY_CUSTOMER: 30}}))
    assert [set(payers(each)) for each in sold(night)] == [{BOB}]
    assert dict(ledger(shop, "charge")) == {BOB: share, f"{BOB} (dropped)": share}
    shop.command("audit")


def test_accounts_caps_and_exclusions(shop):
    log = shop.record({ALICE: {BY_CUSTOMER: 30, BY_DEVICE: 30}, CAROL: {BY_CUSTOMER: 30}})
    team = f'[accounts.team]\nroles = ["{ALICE}", "{BOB}"]\n'
    exclude = f'[exclude]\nroles = ["{CAROL}"]\ntables = ["Sales Data.events"]\n'
    shop.configure(f'{exclude}{team}monthly_cap = "0.000001"')
    assert sold(shop.night("2027-03-01", log)) == []
    shop.configure(exclude + team)
    assert [set(payers(offer)) for offer in sold(shop.night("2027-03-02", log))] == [{"team"}]
    assert [shop.uses_index(user) for user in (ALICE, BOB, CAROL)] == [True, True, False]
    assert shop.db.sql(f"SELECT count(*) FROM pg_index WHERE indrelid = '{EVENTS}'::regclass") == [(1,)]
    assert shop.db.sql("SELECT payer FROM advisor.my_bill", user=BOB) == [("team",)]

    shop.configure(exclude)  # leaving the account in mid-period must not sell her the index again
    assert [set(payers(offer)) for offer in sold(shop.night("2027-03-03", log))] == [{"team"}]
    assert [set(payers(offer)) for offer in sold(shop.night("2027-04-01", log))] == [{ALICE}]
    assert not shop.uses_index(BOB)


def test_a_query_that_could_not_be_timed_is_tried_again_on_the_next_night(shop):
    log = shop.record({ALICE: {BY_CUSTOMER: 30}, BOB: {BY_CUSTOMER: 30}})
    shop.configure(f'[exclude]\nroles = ["{BOB}"]')
    shop.night("2027-03-01", log)
    shop.db.sql(
        "INSERT INTO advisor.measurements SELECT %s, fingerprint, uses, day, seconds_saved, seconds_before,"
        " rank, fresh_share, false FROM advisor.measurements",
        [BOB],
    )
    shop.configure()
    assert [set(payers(offer)) for offer in sold(shop.night("2027-03-01", log))] == [{ALICE}]
    assert [set(payers(offer)) for offer in sold(shop.night("2027-03-02", log))] == [{ALICE, BOB}]
