import re
import subprocess
from decimal import Decimal

import pytest

from tests.support.cli import advisor
from tests.support.scratch import Scratch
from tests.support.shop import ALICE, BOB, BY_CUSTOMER, BY_DEVICE, BY_REGION, CAROL, Shop, payers, sold


def advice(shop, *arguments):
    return shop.command("advise", "--format", "json", *arguments).json


def test_advice_shows_shares_and_plans_and_changes_nothing(shop):
    log = shop.record({ALICE: {BY_CUSTOMER: 30}, BOB: {BY_CUSTOMER: 30}})
    before = shop.objects()
    (offer,) = advice(shop, "--explain", log)["offers"]
    assert (offer["basis"], set(payers(offer))) == ("estimated", {ALICE, BOB})
    assert sum(payers(offer).values()) >= Decimal(offer["cost"])
    (query,) = offer["queries"]
    assert "Seq Scan" in query["plan_before"]
    assert "Seq Scan" not in query["plan_after"]
    assert "Seq Scan" in shop.command("advise", "--explain", log).stdout
    assert shop.objects() == before


def test_a_budget_is_kept_whatever_the_prices_and_psql_can_run_the_result(shop):
    shop.configure(prices='[prices]\nstorage_per_gb_month = "1000000"\n')
    file = shop.folder / "queries.sql"
    file.write_text(";\n".join([BY_CUSTOMER.format(n=1), BY_DEVICE.format(n=1), BY_REGION]))
    given = ["--user", "nobody in particular", file]
    assert advice(shop, *given)["offers"] == []
    both = advice(shop, "--budget", "1GB", *given)["offers"]
    assert {offer["tables"][0] for offer in both} == {"Sales Data.Order", "Sales Data.events"}
    budget = min(offer["size_bytes"] for offer in both) * 3 // 2
    assert (
        0
        < sum(offer["size_bytes"] for offer in advice(shop, "--budget", f"{budget}B", *given)["offers"])
        <= budget
    )

    for kind in ("index", "view"):
        script = shop.command("advise", "--kinds", kind, "--budget", "1GB", "--format", "sql", *given).stdout
        psql = [shop.db.server.binaries / "psql", "-v", "ON_ERROR_STOP=1", shop.db.dsn()]
        subprocess.run(psql, input=script.encode(), check=True, capture_output=True)
    assert shop.uses_index(CAROL)
    assert shop.db.sql("SELECT count(*) > 0 FROM pg_matviews") == [(True,)]


@pytest.mark.parametrize("installed", [False, True])
def test_verifying_measures_and_leaves_nothing_behind(shop, installed):
    shop.configure(f'[views]\nusers = ["{BOB}"]')
    if installed:
        assert sold(shop.night("2027-03-01", shop.record({CAROL: {BY_CUSTOMER: 30}})))
    log = shop.record({ALICE: {BY_CUSTOMER: 30, BY_DEVICE: 30}, BOB: {BY_REGION: 30}})
    before = shop.objects()
    offers = advice(shop, "--verify", log)["offers"]
    assert sorted(offer["kind"] for offer in offers) == ["index", "index", "view"]
    assert {each["basis"] for offer in offers for each in (offer, *offer["users"])} == {"measured"}
    assert shop.objects() == before


def test_the_tables_owner_gets_advice_where_another_role_runs_the_nights(shop):
    shop.configure(f'[views]\nusers = ["{BOB}"]')
    shop.command("run", shop.record({CAROL: {BY_DEVICE: 30}}), user="postgres")
    offers = advice(shop, shop.record({ALICE: {BY_CUSTOMER: 30}, BOB: {BY_REGION: 30}}))["offers"]
    assert sorted(offer["kind"] for offer in offers) == ["index", "view"]


@pytest.mark.parametrize("output", ["table", "sql"])
def test_prices_are_not_blamed_when_no_statement_could_be_planned(shop, output):
    file = shop.folder / "queries.sql"
    file.write_text("SELECT * FROM absent WHERE a = 1")
    shown = shop.command("advise", "--format", output, file).stdout
    assert "Nothing was found to build: see the statements left out." in shown
    assert "does not exist" in shown
    assert output != "sql" or all(line.startswith("--") for line in shown.splitlines() if line)


def test_a_saving_that_cannot_be_timed_is_not_said_to_be_none(shop):
    file = shop.folder / "queries.sql"
    file.write_text(BY_DEVICE.format(n="abs($1::int)"))
    result = advice(shop, "--kinds", "index", "--budget", "1GB", "--verify", file)
    assert result["offers"] == []
    reasons = [
        each["reason"] for each in result["passed_over"] if each["subject"].endswith("events (device)")
    ]
    assert ["could not be timed" in reason for reason in reasons] == [True]


@pytest.mark.parametrize("command", ["advise", "run"])
def test_bad_input_gets_one_message_before_anything_changes(shop, command):
    good = shop.record({ALICE: {BY_CUSTOMER: 3}})
    empty, nameless = shop.folder / "empty.log", shop.folder / "nameless.log"
    empty.write_text("")
    nameless.write_text(good.read_text().replace(f"{ALICE}@{shop.db.name} ", ""))
    before = shop.objects()

    def refusal(code, *arguments, dsn=None):
        outcome = advisor(
            command, "-d", dsn or shop.db.dsn(), "--config", shop.config, *arguments, expect=code
        )
        assert (outcome.stdout, outcome.stderr.count("Error:")) == ("", 1)
        return outcome.stderr

    assert "missing.log" in refusal(2, shop.folder / "missing.log")
    assert "empty" in refusal(2, empty)
    assert "log_line_prefix" in refusal(2, nameless)
    unreachable = refusal(3, good, dsn=f"host={shop.folder} password=sesame")
    assert "Cannot connect" in unreachable
    assert "sesame" not in unreachable + refusal(2, good, dsn="password=sesame street")
    if command == "run":
        assert "GRANT" in refusal(3, good, dsn=shop.db.dsn(ALICE))
        shop.configure(f'[accounts.{ALICE}]\nroles = ["{BOB}"]')
        assert "rename the account" in refusal(2, good)
    else:
        assert "500MB" in refusal(2, "--budget", "500", good)
    shop.configure("[market]\nmecanism = 1")
    assert 'Did you mean "mechanism"' in refusal(2, good)
    assert shop.objects() == before


def test_missing_hypopg_is_named(server, tmp_path):
    with Scratch(server, hypopg=False) as db:
        shop = Shop(db, tmp_path)
        log = shop.record({ALICE: {BY_CUSTOMER: 3}})
        assert "CREATE EXTENSION" in shop.command("run", log, expect=3).stderr
        assert db.sql("SELECT to_regnamespace('advisor')") == [(None,)]


def test_rough_timings_steer_but_only_measurements_are_offered(shop):
    log = shop.record({ALICE: {BY_CUSTOMER: 30, BY_DEVICE: 30}})
    # Durations this long make the trials start roughly.
    log.write_text(re.sub(r"duration: [\d.]+ ms", "duration: 20000.000 ms", log.read_text()))
    offers = advice(shop, "--verify", "--kinds", "index", "--budget", "1GB", log)["offers"]
    assert sorted(offer["tables"][0] for offer in offers) == ["Sales Data.Order", "Sales Data.events"]
    for offer in offers:
        (user,) = offer["users"]
        assert user["basis"] == "measured"
        assert 0 < Decimal(user["saving_per_day"]) < 30  # a second is worth 1, and the log claims 600
