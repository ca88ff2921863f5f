"""From the server's log to grants and a bill, on a small universe."""

from dataclasses import dataclass
from decimal import Decimal

import psycopg
import pytest

from advisor import client
from astro_workload import observatory
from astro_workload.analyses import GIANTS, astronomers
from astro_workload.observatory import observe
from astro_workload.tables import load
from astro_workload.universe import Universe
from tests.support.cli import advisor
from tests.support.scratch import Scratch

SNAPSHOTS = (25, 26, 27)
# Two who trace giants, through the rewriter, and two who trace dwarfs.
USERS = [user for user in astronomers(SNAPSHOTS) if len(user.snapshots) > 1]
REWRITERS = [user.role for user in USERS if user.halos == GIANTS]
OUTSIDER = "outsider"  # is not in the log, and so buys nothing
SETTINGS = f"""
[prices]
compute_per_hour = "1000"
storage_per_gb_month = "100"
[views]
users = {REWRITERS}
"""


@dataclass
class Market:
    db: Scratch
    arguments: tuple
    before: dict
    night: dict

    def sold(self, kind):
        offers = [offer for offer in self.night["offers"] if offer["funded"] and offer["kind"] == kind]
        assert offers, self.night
        return offers

    def rows(self, user, role=None):
        return observe(user, self.db.dsn(role or user.role), rewriter=user.role in REWRITERS)


def payers(offer):
    return [stake["user"] for stake in offer["users"] if stake["share"] is not None]


@pytest.fixture(scope="module")
def market(server, tmp_path_factory):
    folder = tmp_path_factory.mktemp("market")
    (folder / "advisor.toml").write_text(SETTINGS)
    roles = [*(user.role for user in USERS), OUTSIDER]
    with Scratch(server) as db:
        db.create_roles(*roles)
        load(db.connect(), Universe(40_000), roles, SNAPSHOTS)
        db.sql(f"GRANT INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA astro TO {OUTSIDER}")
        with db.recording(folder / "day.log") as log:
            before = {user.role: observe(user, db.dsn(user.role), runs=4) for user in USERS}
        options = ("--at", "2024-03-01", "--config", folder / "advisor.toml", "--format", "json")
        arguments = ("run", "-d", db.dsn(), log, *options)
        yield Market(db, arguments, before, advisor(*arguments).json)


def plans(market, role, statements):
    connection = market.db.connect(role)
    return "\n".join(line for each in statements for (line,) in connection.execute(f"EXPLAIN {each}"))


def test_a_payers_plan_uses_the_index_and_nobody_elses_does(market):
    statements = [statement for answers in market.before.values() for statement in answers]
    planned = {role: plans(market, role, statements) for role in (*market.before, OUTSIDER)}
    for offer in market.sold("index"):
        assert {role for role, text in planned.items() if offer["name"] in text} <= set(payers(offer))
    for user in ("dwarfs_all", "dwarfs_2nd"):
        assert any(offer["name"] in planned[user] for offer in market.sold("index"))
    assert "Index" not in planned[OUTSIDER]


def test_only_payers_can_read_a_view(market):
    for offer in market.sold("view"):
        statement = f"SELECT count(*) > 0 FROM advisor_views.{offer['name']}"
        for role in (*market.before, OUTSIDER):
            if role in payers(offer):
                assert market.db.sql(statement, user=role) == [(True,)]
            else:
                with pytest.raises(psycopg.errors.InsufficientPrivilege):
                    market.db.sql(statement, user=role)


def test_a_buyers_usual_queries_reach_her_view(market, tmp_path):
    offer = market.sold("view")[0]
    payer = payers(offer)[0]
    with (
        market.db.recording(tmp_path / "after.log") as log,
        client.Connection.connect(market.db.dsn(payer)) as app,
    ):
        for statement in market.before[payer]:
            app.execute(statement)
    assert offer["name"] in log.read_text()


def test_the_time_before_is_taken_without_her_indexes(market, monkeypatch):
    names = [offer["name"] for offer in market.sold("index") if "dwarfs_all" in payers(offer)]

    def uses_an_index(connection, statement):
        return any(name in line for (line,) in connection.execute(f"EXPLAIN {statement}") for name in names)

    monkeypatch.setattr(observatory, "_seconds", uses_an_index)
    times = observatory.time_statements(
        market.before["dwarfs_all"], market.db.dsn("dwarfs_all"), rewriter=False
    )
    assert times.before == 0 < times.after


def test_the_charges_cover_each_cost_and_stay_within_the_bids(market):
    bill = advisor("bill", "-d", market.db.dsn(), "--period", "2024-03", "--format", "json").json
    assert {each["name"] for each in bill["optimizations"]} == set(market.night["built"]) != set()
    for sold in bill["optimizations"]:
        charges = [charge for charge in bill["charges"] if charge["optimization"] == sold["name"]]
        surplus = sum(Decimal(charge["amount"]) for charge in charges) - Decimal(sold["cost"])
        assert 0 <= surplus < Decimal("0.000001") * len(charges)
        assert all(Decimal(charge["amount"]) <= Decimal(charge["bid"]) for charge in charges)
    assert any(charge["shared_by"] > 1 for charge in bill["charges"])
    advisor("audit", "-d", market.db.dsn())


def test_a_second_run_changes_nothing(market):
    def state():
        return [
            market.db.sql("SELECT oid, relfilenode, relacl::text FROM pg_class ORDER BY oid"),
            market.db.sql("SELECT oid, proacl::text FROM pg_proc WHERE oid >= 16384 ORDER BY oid"),
            market.db.sql("TABLE advisor.ledger ORDER BY id"),
            market.db.sql("TABLE advisor.charges ORDER BY holding"),
        ]

    before = state()
    again = advisor(*market.arguments).json
    assert (again["built"], again["steps"]) == ([], [])
    assert state() == before


# Last, as it changes the tables.
def test_everybody_gets_the_same_rows_also_after_a_non_payer_writes(market):
    for user in USERS:
        assert market.rows(user) == market.before[user.role]

    market.db.sql(
        "UPDATE astro.snapshot_27 SET halo_id = 2 WHERE halo_id = 1;"
        "DELETE FROM astro.snapshot_25 WHERE particle_id % 3 = 0;"
        "INSERT INTO astro.snapshot_26 SELECT * FROM astro.snapshot_26 WHERE particle_id % 2 = 0",
        user=OUTSIDER,
    )
    for user in USERS:
        assert market.rows(user) == market.rows(user, OUTSIDER) != market.before[user.role]
