"""What is stored survives a dump, an upgrade of the server and a wrong program, and can be removed."""

import csv
import subprocess

import pytest

from advisor.postgres.server import Server
from tests.conftest import SERVER_SETTINGS
from tests.support.cli import advisor
from tests.support.scratch import Scratch
from tests.support.shop import ALICE, BOB, BY_CUSTOMER, BY_REGION, CAROL, ORDERS, Shop, payers, sold
from tests.support.upgrades import pg_upgrade


def two_periods(shop, settings=""):
    shop.configure(f'[views]\nusers = ["{BOB}"]\n{settings}')
    log = shop.record({ALICE: {BY_CUSTOMER: 30}, BOB: {BY_REGION: 30}})
    shop.night("2027-03-01", log)
    night = shop.night("2027-04-01", log)
    assert {(offer["kind"], *payers(offer)) for offer in sold(night)} == {("index", ALICE), ("view", BOB)}
    shop.db.sql(
        "SELECT advisor.bid(optimization, 1), advisor.set_autobid(false) FROM advisor.my_grants", user=ALICE
    )
    return log


def books(shop):
    bills = [
        shop.command("bill", "--period", period, "--format", "json").json for period in ("2027-03", "2027-04")
    ]
    return bills, shop.db.sql("SELECT * FROM advisor.my_offers ORDER BY 1", user=ALICE)


def assert_goes_on(shop, log, before):
    assert books(shop) == before
    assert (shop.uses_index(ALICE), shop.uses_index(CAROL)) == (True, False)
    rewritten = advisor("rewrite", "-d", shop.db.dsn(BOB), stdin=BY_REGION).stdout
    assert rewritten != BY_REGION
    shop.db.sql(f"DELETE FROM {ORDERS} WHERE id < 100", user=CAROL)
    assert shop.db.sql(rewritten, user=BOB) == shop.db.sql(BY_REGION)
    shop.command("audit")
    assert shop.night("2027-04-02", log)["built"] == []
    assert books(shop)[0][0]["charges"] == before[0][0]["charges"]
    assert shop.db.sql("TABLE advisor.repairs") == []
    shop.command("audit")


def test_dump_and_restore_into_another_server(shop):
    log = two_periods(shop)
    before, db = books(shop), shop.db
    first, binaries = db.server, db.server.binaries
    dump = shop.folder / "dump"
    subprocess.run([binaries / "pg_dump", "-Fc", "-f", dump, db.dsn("postgres")], check=True)
    with Server(binaries, SERVER_SETTINGS) as db.server:
        try:
            roles = "".join(
                f'CREATE ROLE "{role}" LOGIN;' for role in ("spacer", CAROL, BOB, ALICE, db.owner)
            )
            subprocess.run([binaries / "psql", "-qc", roles, db.server.dsn()], check=True)
            subprocess.run([binaries / "pg_restore", "-e", "-C", "-d", db.server.dsn(), dump], check=True)
            assert_goes_on(shop, log, before)
        finally:
            db.server = first


def test_pg_upgrade(server, second_server, tmp_path):
    # The second server has no hypopg, so the old one must not use it either.
    with (
        Server(server.binaries, {"log_min_duration_statement": "0"}) as old,
        Server(second_server.binaries) as new,
    ):
        db = Scratch(old, hypopg=False).__enter__()
        shop = Shop(db, tmp_path)
        log = two_periods(shop, '[trials]\nwhat_if = "real"')
        before = books(shop)
        pg_upgrade(old, new)
        db.server = new
        assert_goes_on(shop, log, before)


@pytest.mark.parametrize("command", ["run", "bill", "audit", "status", "uninstall"])
def test_a_newer_schema_is_refused(shop, command):
    log = shop.record({ALICE: {"SELECT 1": 1}})
    shop.night("2027-03-01", log)
    shop.db.sql("INSERT INTO advisor.migrations VALUES (999)")
    arguments = {"run": ["--at", "2027-03-02", log], "uninstall": ["--yes"]}.get(command, [])
    assert "newer than this program" in shop.command(command, *arguments, expect=3).stderr


def test_uninstall_exports_the_ledger_and_leaves_nothing(shop):
    before, export = shop.objects(), shop.folder / "ledger.csv"
    two_periods(shop)
    charges = shop.db.sql("SELECT payer, amount::text FROM advisor.charges")
    assert "--yes" in shop.command("uninstall", expect=2).stderr
    assert (
        "Nothing was removed" in shop.command("uninstall", "--yes", "--export", shop.config, expect=2).stderr
    )
    shop.db.sql("CREATE VIEW mine AS TABLE advisor.my_bill")
    assert "public.mine" in shop.command("uninstall", "--yes", "--export", export, expect=3).stderr
    shop.db.sql("DROP VIEW mine")

    shop.command("uninstall", "--yes", "--export", export)
    assert shop.objects() == before
    rows = list(csv.DictReader(export.read_text(encoding="utf-8").splitlines()))
    assert sorted((row["payer"], row["amount"]) for row in rows if "charge" in row["entry"]) == sorted(
        charges
    )
    assert shop.command("uninstall", "--yes", "--format", "json").json["removed"] is False
