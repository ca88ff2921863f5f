"""Changes to tables, roles, settings and the server must stop no night and pass no bid or cap."""

from dataclasses import replace
from datetime import date
from decimal import Decimal

import psycopg
import pytest

from advisor.market.model import OwnBid, Stake
from tests.support.effects import cleared, offers_of, shares
from tests.support.shop import (
    ALICE,
    BOB,
    BY_CUSTOMER,
    BY_DEVICE,
    BY_REGION,
    CAROL,
    ORDERS,
    Shop,
    payers,
    sold,
)


def owed(shop, payer):
    return sum(each.get(payer, 0) for each in shop.shares().values())


def account(name, *roles, cap=None):
    listed = ", ".join(f'"{role}"' for role in roles)
    return f"[accounts.{name}]\nroles = [{listed}]\n" + (f'monthly_cap = "{cap}"\n' if cap else "")


def test_a_cap_counts_a_sale_that_ends_tonight(shop):
    shop.configure(account("team", ALICE))
    shop.night("2027-03-01", shop.record({ALICE: {BY_CUSTOMER: 30}}))
    shop.db.sql("UPDATE advisor.sales SET build_cost = 50; UPDATE advisor.holdings SET bid = 99, share = 50")
    shop.configure(account("team", ALICE, cap=50))
    shop.db.sql(f"DROP TABLE {ORDERS}")
    shop.night("2027-03-02", shop.record({ALICE: {BY_DEVICE: 60}}))
    assert owed(shop, "team") == 50


def test_a_cap_survives_the_renaming_of_its_account(shop):
    shop.configure(account("team", ALICE))
    shop.night("2027-03-01", shop.record({ALICE: {BY_CUSTOMER: 30}}))
    cap = owed(shop, "team")
    shop.configure(account("research", ALICE, cap=cap))
    shop.night("2027-03-02", shop.record({ALICE: {BY_DEVICE: 60}}))
    assert owed(shop, "team") + owed(shop, "research") == cap


def test_a_role_with_the_name_of_a_former_account_inherits_nothing(shop):
    shop.configure(account("team", ALICE))
    log = shop.record({ALICE: {BY_CUSTOMER: 30}})
    shop.night("2027-03-01", log)
    shop.db.create_roles("team")
    assert "rename the account" in shop.command("run", "--at", "2027-03-02", log, expect=2).stderr
    shop.configure(account("team", ALICE) + account("other", "team"))
    assert "rename the account" in shop.command("run", "--at", "2027-03-02", log, expect=2).stderr
    shop.configure(account("research", ALICE))
    shop.night("2027-03-02", log)
    assert (shop.uses_index(ALICE), shop.uses_index("team")) == (True, False)
    assert shop.db.sql("TABLE advisor.my_bill", user="team") == []


@pytest.mark.parametrize(("name", "renamed"), [("team", "team"), (ALICE, "alicia")])
def test_an_account_keeps_its_name_when_its_role_is_renamed(shop, name, renamed):
    shop.configure(account(name, ALICE))
    log = shop.record({ALICE: {BY_CUSTOMER: 30}})
    shop.night("2027-03-01", log)
    shop.as_superuser("ALTER ROLE {} RENAME TO {}", ALICE, renamed)
    assert [set(payers(offer)) for offer in sold(shop.night("2027-03-02", log))] == [{name}]
    assert shop.uses_index(renamed)


def test_an_opt_out_outlives_a_role_that_is_made_again(shop):
    log = shop.record({ALICE: {BY_CUSTOMER: 30}})
    shop.night("2027-03-01", shop.record({BOB: {"SELECT 1": 1}}))
    shop.db.sql("SELECT advisor.set_autobid(false)", user=ALICE)
    shop.as_superuser("DROP ROLE {}", ALICE)
    shop.db.create_roles(ALICE)
    shop.db.sql("SELECT advisor.use_views(true)", user=ALICE)
    assert sold(shop.night("2027-03-02", log)) == []
    shop.db.sql("SELECT advisor.set_autobid(true)", user=ALICE)
    assert sold(shop.night("2027-03-03", log))


def test_an_own_bid_covers_only_its_days_and_is_spent_once(shop):
    log = shop.record({ALICE: {BY_CUSTOMER: 30}})
    shop.night("2027-02-28", shop.record({BOB: {"SELECT 1": 1}}))
    shop.command("bid", "--no-auto", user=ALICE)
    name = shop.night("2027-03-01", log)["offers"][0]["name"]
    shop.command("bid", name, "100", "--until", "2027-03-04", user=ALICE)
    (offer,) = sold(shop.night("2027-03-01", log))  # the same night again, which she did not bid for
    assert Decimal(offer["users"][0]["bid"]) == 300

    shop.db.sql("UPDATE advisor.sales SET build_cost = 300; UPDATE advisor.holdings SET share = 300")
    shop.db.sql(f'ALTER TABLE {ORDERS} RENAME TO "Away"')
    assert sold(shop.night("2027-03-02", log)) == []
    shop.db.sql('ALTER TABLE "Sales Data"."Away" RENAME TO "Order"')
    shop.night("2027-03-03", log)
    assert shop.db.sql("SELECT sum(amount) FROM advisor.my_bill", user=ALICE) == [(300,)]


def test_a_bundle_that_lost_a_member_charges_nobody_above_her_bid():
    """b was sold with a, ended when its table went, and is on offer again."""
    holders = tuple(Stake(user, Decimal(1), True, Decimal(9), False, Decimal(1)) for user in "wxy")
    a = replace(offers_of({"a": 3})["a"], stakes=holders, bundle=("a", "b"))
    offers = cleared({"b": 9}, {("z", "q"): {"a+b": 4}}, offers={"a": a})
    assert shares(offers) == {"a": dict.fromkeys("wxy", 1)}


def test_a_leaver_keeps_her_exit_share_when_the_table_goes(shop):
    shop.configure('[market]\nsettle = "exit"')
    shop.night("2027-03-01", shop.record({ALICE: {BY_CUSTOMER: 30}}))
    shop.db.sql("UPDATE advisor.holdings SET last_day = '2027-03-01', own_bid = true")
    log = shop.record({BOB: {BY_CUSTOMER: 60}})
    shop.night("2027-03-02", log)
    shop.db.sql(f"DROP TABLE {ORDERS}")
    shop.night("2027-03-11", log)
    charges = shop.db.sql("SELECT shared_by, cost, amount FROM advisor.charges ORDER BY 1")
    assert [count for count, _, _ in charges] == [1, 2]
    assert all(0 <= count * amount - cost <= Decimal("0.000001") for count, cost, amount in charges)
    shop.command("audit")


@pytest.mark.parametrize(
    "change",
    [
        "CREATE PUBLICATION everything FOR ALL TABLES",
        "ALTER DATABASE {} SET DateStyle = 'SQL, DMY'",
        "ALTER DATABASE {} SET quote_all_identifiers = on",
    ],
)
def test_nights_go_on_however_the_database_is_set_up(shop, change):
    shop.as_superuser(change, shop.db.name)
    shop.configure(f'[views]\nusers = ["{BOB}"]')
    log = shop.record({ALICE: {BY_CUSTOMER: 30}, BOB: {BY_REGION: 30}})
    for day in ("2027-03-01", "2027-04-01"):
        assert {offer["kind"] for offer in sold(shop.night(day, log))} == {"index", "view"}
        shop.db.sql("SELECT advisor.bid(optimization, 9) FROM advisor.my_grants", user=ALICE)
        shop.db.sql(f"DELETE FROM {ORDERS} WHERE id < 10", user=CAROL)
    assert shop.db.sql("TABLE advisor.repairs") == []
    shop.command("audit")


@pytest.mark.parametrize("encoding", ["LATIN1", "SQL_ASCII"])
def test_nights_go_on_in_other_encodings(db, tmp_path, encoding):
    with psycopg.connect(db.server.dsn(), autocommit=True) as server:
        server.execute(f"DROP DATABASE {db.name}")
        server.execute(
            f"CREATE DATABASE {db.name} OWNER {db.owner} ENCODING {encoding} LOCALE 'C' TEMPLATE template0"
        )
    db.sql("CREATE EXTENSION hypopg", user="postgres")
    shop, folder = Shop(db, tmp_path), tmp_path / "日誌"
    folder.mkdir()
    shop.configure(f'[views]\nusers = ["{BOB}"]')
    log = shop.record({ALICE: {BY_CUSTOMER: 30, "PREPARE p AS SELECT 'mark'": 1}, BOB: {BY_REGION: 30}})
    (folder / "日誌.log").write_bytes(log.read_bytes().replace(b"mark", "日誌".encode()))
    for day in ("2027-03-01", "2027-03-02"):
        assert {offer["kind"] for offer in sold(shop.night(day, folder))} == {"index", "view"}


def test_a_role_from_a_database_of_another_encoding_stops_nothing(shop):
    db, other = shop.db, f"{shop.db.name}_latin"
    db.sql(f"CREATE DATABASE {other} ENCODING LATIN1 LOCALE 'C' TEMPLATE template0", user="postgres")
    with psycopg.connect(db.server.dsn(other), autocommit=True) as latin:
        latin.execute('CREATE ROLE "rené" LOGIN')
        try:
            log = shop.record({ALICE: {BY_CUSTOMER: 30}})
            for day in ("2027-03-01", "2027-03-02"):
                assert [set(payers(offer)) for offer in sold(shop.night(day, log))] == [{ALICE}]
        finally:
            latin.execute('DROP ROLE "rené"')
    db.sql(f"DROP DATABASE {other} WITH (FORCE)", user="postgres")


@pytest.mark.parametrize(
    ("ways", "left", "buys"), [({"a+b": 9}, 1, True), ({"a+b": 9}, 0, False), ({"a": 9, "b": 9}, 0, False)]
)
def test_what_she_has_left_makes_her_buy_neither_its_complement_nor_its_twin(ways, left, buys):
    a = replace(
        offers_of({"a": 3})["a"], stakes=(Stake("z", Decimal(1), True, Decimal(3), True, Decimal(3)),)
    )
    own_bids = {"a": {"z": OwnBid(Decimal(left), date(2027, 3, 3))}}
    offers = cleared({"b": 1}, {("z", "q"): ways}, offers={"a": a}, own_bids=own_bids)
    assert ("b" in shares(offers)) == buys
