"""The reports on books that `advisor run` itself has kept."""

from decimal import Decimal

from advisor.postgres.names import GATE_SCHEMA, identifier
from tests.support.shop import ALICE, BOB, BY_CUSTOMER, CAROL, payers, sold


def test_a_sale_drift_its_repair_and_the_settling(shop):
    def read(command, *arguments, expect=0):
        return shop.command(command, "--format", "json", *arguments, expect=expect).json

    log = shop.record({ALICE: {BY_CUSTOMER: 40}, BOB: {BY_CUSTOMER: 40}})
    (offer,) = sold(shop.night("2027-03-01", log))
    name = offer["name"]
    bill = read("bill")
    assert {charge["user"]: Decimal(charge["amount"]) for charge in bill["charges"]} == payers(offer)
    assert [(each["name"], each["cost"]) for each in bill["optimizations"]] == [(name, offer["cost"])]
    assert {each["role"] for each in read("audit")["access"]} == {ALICE, BOB}
    assert read("status")["day"] == "2027-03-01"

    shop.db.sql(f"GRANT EXECUTE ON FUNCTION {GATE_SCHEMA}.{name}() TO {identifier(CAROL)}")
    assert shop.uses_index(CAROL)
    assert CAROL in shop.command("audit", expect=1).stdout
    shop.night("2027-03-02", log)
    assert [(each["day"], each["role"]) for each in read("audit")["repairs"]] == [("2027-03-02", CAROL)]
    assert "Repaired in March 2027" in shop.command("report").stdout

    shop.night("2027-04-01", log)
    settled = read("bill", "--period", "2027-03")
    assert (settled["settled"], settled["charges"]) == (True, bill["charges"])
    assert read("audit")["ok"]
