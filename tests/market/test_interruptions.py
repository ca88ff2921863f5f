"""Whatever befalls a night, the next run ends where an undisturbed one would."""

import itertools
import re
import subprocess
import sys
import time

import psycopg
import pytest

from advisor.postgres.database import Database
from advisor.postgres.server import Server
from tests.conftest import SERVER_SETTINGS
from tests.support.scratch import Scratch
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

PARTS = 2  # so that the cores share the work


def state(shop):
    """All but the amounts and the trials' costs, which come from timing."""
    return {
        "objects": sorted(
            (re.sub(r"pg_toast_\d+", "", name), acl or "")
            for name, _, acl in shop.objects()
            if "RI_" not in name
        ),
        "invalid": shop.db.sql("SELECT indexrelid::regclass FROM pg_index WHERE NOT indisvalid"),
        "ledger": shop.db.sql(
            "SELECT period, entry, optimization, payer FROM advisor.ledger"
            " WHERE entry <> 'trial' ORDER BY 1, 2, 3, 4"
        ),
        "charges": shop.db.sql("SELECT period, optimization, payer FROM advisor.charges ORDER BY 1, 2, 3"),
        "profile": shop.db.sql("SELECT day, role, executions FROM advisor.profile ORDER BY 1, 2, 3"),
        "repairs": shop.db.sql("TABLE advisor.repairs"),
        "nights": shop.db.sql("SELECT day, outcome FROM advisor.nights ORDER BY 1"),
    }


def administer(db, statement):
    with psycopg.connect(db.server.dsn(), autocommit=True) as connection:
        connection.execute(statement)


class Cutter:
    """Has the server end the advisor's connection just before its nth change."""

    def __init__(self, db, patch, nth):
        self.db, self.left, self.in_transaction = db, nth, False
        rows, send = Database.rows, Database.send
        patch.setattr(
            Database, "rows", lambda self_, query, *rest: rows(self.before(self_, query), query, *rest)
        )
        patch.setattr(Database, "send", lambda self_, step: send(self.before(self_, "CREATE"), step))

    def before(self, database, statement):
        was_in_transaction = self.in_transaction
        self.in_transaction = database.connection.info.transaction_status.name == "INTRANS"
        changes = re.search(r"\b(CREATE|INSERT INTO|UPDATE \w|DELETE FROM)", statement)
        # Within one transaction every cut has the same result: try its first and the decision's last change.
        if changes and (not (was_in_transaction and self.in_transaction) or "decided_on =" in statement):
            self.left -= 1
            if self.left == 0:
                administer(
                    self.db, f"SELECT pg_terminate_backend({database.connection.info.backend_pid}, 5000)"
                )
        return database


@pytest.mark.parametrize("part", range(PARTS))
@pytest.mark.parametrize("scenario", ["first night", "new period"])
def test_a_cut_connection_at_every_step(shop, monkeypatch, scenario, part):
    db = shop.db
    shop.configure(f'[views]\nusers = ["{CAROL}"]')
    log, day = shop.record({ALICE: {BY_CUSTOMER: 30}, CAROL: {BY_REGION: 30}}), "2027-03-01"
    if scenario == "new period":  # settles, renews, revokes, grants, builds and drops
        shop.night(day, log)
        log, day = shop.record({BOB: {BY_CUSTOMER: 30, BY_DEVICE: 30}}), "2027-04-10"
    administer(db, f"CREATE DATABASE {db.name}_start TEMPLATE {db.name}")
    try:
        assert len(sold(shop.night(day, log))) == 2
        undisturbed = state(shop)
        for nth in itertools.count(1 + part, PARTS):
            administer(db, f"DROP DATABASE {db.name} WITH (FORCE)")
            administer(db, f"CREATE DATABASE {db.name} TEMPLATE {db.name}_start OWNER {db.owner}")
            with monkeypatch.context() as patch:
                patch.delenv("ADVISOR_DEBUG")
                cutter = Cutter(db, patch, nth)
                outcome = shop.command("run", "--at", day, log, expect=None)
            if cutter.left > 0:
                break
            assert outcome.code == 3, outcome
            shop.night(day, log)
            assert state(shop) == undisturbed, f"cut before change {nth}"
        assert nth > 10
    finally:
        administer(db, f"DROP DATABASE {db.name}_start")


def start_night(shop, log):
    command = ["run", "-d", shop.db.dsn(), "--config", shop.config, "--at", "2027-03-01", log]
    return subprocess.Popen(
        [sys.executable, "-m", "advisor", *command], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    )


def hold_a_write_open(shop):
    writer = shop.db.connect(CAROL, autocommit=False)
    writer.execute(f"UPDATE {ORDERS} SET note = '' WHERE id = 1")
    return writer


def wait_for_the_build(shop, process):
    while not shop.db.sql("SELECT FROM pg_index WHERE NOT indisvalid"):
        assert process.poll() is None, process.communicate()
        time.sleep(0.05)


def assert_recovers(shop, log):
    assert [set(payers(offer)) for offer in sold(shop.night("2027-03-01", log))] == [{ALICE}]
    assert shop.db.sql(
        "SELECT indisvalid FROM pg_index WHERE indpred IS NOT NULL AND indrelid = %s::regclass", [ORDERS]
    ) == [(True,)]
    shop.command("audit")


def test_a_second_run_is_refused_and_a_kill_in_mid_build_is_survived(shop):
    log = shop.record({ALICE: {BY_CUSTOMER: 30}})
    shop.configure("[locks]\ntimeout_seconds = 60")
    writer, process = hold_a_write_open(shop), start_night(shop, log)
    try:
        wait_for_the_build(shop, process)
        shop.configure("[locks]\ntimeout_seconds = 0.2")
        assert "Another run" in shop.command("run", "--at", "2027-03-01", log, expect=3).stderr
    finally:
        process.kill()
        process.communicate()
    writer.close()
    shop.configure("[locks]\ntimeout_seconds = 30")
    assert_recovers(shop, log)


def test_a_server_restart_in_mid_build_is_survived(server, tmp_path, monkeypatch):
    monkeypatch.delenv("ADVISOR_DEBUG")
    with Server(server.binaries, SERVER_SETTINGS) as own, Scratch(own) as db:
        shop = Shop(db, tmp_path)
        log = shop.record({ALICE: {BY_CUSTOMER: 30}})
        shop.configure("[locks]\ntimeout_seconds = 60")
        hold_a_write_open(shop)
        process = start_night(shop, log)
        wait_for_the_build(shop, process)
        own.stop("immediate")
        assert b"Traceback" not in process.communicate()[1]
        assert process.returncode == 3
        own.start()
        assert_recovers(shop, log)


def test_a_long_transaction_makes_the_advisor_give_up_until_the_next_run(shop):
    log = shop.record({ALICE: {BY_CUSTOMER: 30}})
    shop.configure("[locks]\ntimeout_seconds = 0.2\nattempts = 2")
    writer = hold_a_write_open(shop)
    night = shop.night("2027-03-01", log, expect=3)
    assert (sold(night), shop.shares()) == ([], {})
    assert "long transaction" in night["problems"][0]
    shop.command("status", expect=1)
    writer.commit()
    shop.configure()
    assert_recovers(shop, log)
