import csv
import io
from datetime import date
from decimal import Decimal

import pytest
from focus_data_toolkit.model.validator import lint_focus_1_4_structure

from advisor.market.ledger import retire
from advisor.reports.books import open_books
from tests.support.books import BY_CUSTOMER, BY_TOTAL, TOTALS
from tests.support.cli import advisor


def amounts(bill):
    return {(charge["user"], charge["optimization"]): charge["amount"] for charge in bill["charges"]}


def rows(outcome):
    return list(csv.DictReader(io.StringIO(outcome.stdout, newline="")))


MARCH = {
    ("ann", BY_CUSTOMER.name): "3.333334",
    ("bob", BY_CUSTOMER.name): "3.333334",
    ("cy", BY_CUSTOMER.name): "3.333334",
    ("ann", TOTALS.name): "3.500000",
    ("finance", TOTALS.name): "3.500000",
}


def test_an_open_period_shows_the_shares_so_far_and_trials_apart(march):
    bill = march.json("bill")
    assert (bill["period"], bill["settled"], bill["currency"]) == ("2027-03", False, "EUR")
    assert amounts(bill) == MARCH
    assert bill["total"] == "17.000002"
    costs = {each["name"]: each["cost"] for each in bill["optimizations"]}
    assert costs == {BY_CUSTOMER.name: "10.000000", TOTALS.name: "7.000000"}
    assert [(trial["optimization"], trial["cost"]) for trial in bill["trials"]] == [
        (BY_TOTAL.name, "0.400000")
    ]
    ann, _, cy, _ = bill["users"]
    assert ann == {
        "user": "ann",
        "amount": "6.833334",
        "measured_saving": "62.000000",
        "estimated_saving": "7.750000",
    }
    assert cy["measured_saving"] == "15.000000"  # for her ten days

    text = march.command("bill").stdout
    assert "Open: these are the shares after the night of 2027-03-22" in text
    assert "Total: 17.000002 EUR, for costs of 17.000000." in text
    assert "The provider bears 0.400000 EUR for 1 trial" in text


def test_a_settled_period_keeps_its_amounts_and_the_names_it_was_posted_under(march):
    march.night("2027-04-01")
    march.sql("UPDATE advisor.payers SET name = 'robert' WHERE name = 'bob'")
    bill = march.json("bill", "--period", "2027-03")
    assert bill["settled"]
    assert amounts(bill) == MARCH
    assert march.json("bill", "--period", "2027-03", "--user", "robert")["total"] == "3.333334"
    april = march.json("bill")
    assert (april["period"], april["charges"], april["total"]) == ("2027-04", [], "0.000000")
    assert "Not begun" in march.command("bill", "--period", "2027-05").stdout


def test_a_payers_bill_is_what_she_sees_in_sql_and_nothing_of_the_others(march):
    bill = march.json("bill", "--user", "etl")
    assert bill["user"] == "finance"
    own = march.db.sql("SELECT payer, optimization, amount FROM advisor.my_bill", user="etl")
    assert {key: Decimal(amount) for key, amount in amounts(bill).items()} == {r[:2]: r[2] for r in own} != {}
    for arguments in (["--format", "json"], ["--format", "csv"], ["--format", "focus"], ["--explain"], []):
        text = march.command("bill", "--user", "finance", *arguments).stdout
        assert TOTALS.name in text
        assert not [word for word in ("ann", "bob", BY_CUSTOMER.name, BY_TOTAL.name, "7.75") if word in text]
    assert "Nothing is charged" in march.command("bill", "--user", "dee").stdout
    assert 'no role or account "Ann"' in march.command("bill", "--user", "Ann", expect=2).stderr


def test_explain_gives_the_cost_the_sharers_the_bid_and_the_saving(march):
    assert (
        f"cy pays 3.333334 EUR for {BY_CUSTOMER.name}\n"
        "  Cost    10.000000: build 5.000000 + storage 5.000000 + upkeep 0.000000\n"
        "  Share   3.333334: split among 3, rounded up\n"
        "  Bid     15.000000: automatic, the saving expected on the night of the sale\n"
        "  Saving  15.000000: 1.500000 a day, measured\n"
        "  Access  2027-03-22 to 2027-03-31: cy\n"
    ) in march.command("bill", "--explain").stdout


def test_what_ended_and_was_sold_again_is_listed_once_and_saves_only_while_it_exists(books):
    books.users("ann")
    books.night("2027-04-01")
    books.sell(BY_CUSTOMER, "6")
    books.serve(BY_CUSTOMER, {"ann": "1"})
    retire(books.database, BY_CUSTOMER.name, date(2027, 4, 11), "its table was dropped")
    assert "ended on 2027-04-11: its table was dropped" in books.command("bill").stdout
    books.night("2027-04-21")
    books.sell(BY_CUSTOMER, "2")
    books.serve(BY_CUSTOMER, {"ann": "1"})
    bill = books.json("bill")
    assert [each["cost"] for each in bill["optimizations"]] == ["6.000000"] == [bill["total"]]
    assert [(each["amount"], each["saving"]) for each in bill["charges"]] == [
        ("4.000000", "10.000000"),
        ("2.000000", "10.000000"),
    ]


def test_names_stay_text_in_a_spreadsheet_and_a_terminal(books):
    names = ['=HYPERLINK("x")', "@sum", "a,b\nc", "zoë\x1b[2J"]
    books.users(*names)
    books.night("2027-03-01")
    books.sell(BY_CUSTOMER, "10")
    books.serve(BY_CUSTOMER, dict.fromkeys(names, "1"))
    safe = ['\'=HYPERLINK("x")', "'@sum", "a,b\nc", "zoë\\x1b[2J"]
    assert [row["user"] for row in rows(books.command("bill", "--format", "csv"))] == safe
    assert [row["SubAccountId"] for row in rows(books.command("bill", "--format", "focus"))] == safe
    assert [charge["user"] for charge in books.json("bill")["charges"]] == names
    for arguments in ([], ["--explain"]):
        text = books.command("bill", *arguments).stdout
        assert "zoë\\x1b[2J" in text
        assert "a,b\\nc" in text


def test_focus_passes_the_public_validator(march):
    focus = rows(march.command("bill", "--format", "focus"))
    report = lint_focus_1_4_structure("Cost and Usage", focus, supported_conditions=["SupportsUnitPricing"])
    assert (report.row_count, report.messages()) == (5, [])
    assert {(row["SubAccountId"], row["ResourceName"]): row["BilledCost"] for row in focus} == MARCH
    (cy,) = (row for row in focus if row["SubAccountId"] == "cy")
    assert (cy["ChargePeriodStart"], cy["ChargePeriodEnd"]) == (
        "2027-03-22T00:00:00Z",
        "2027-04-01T00:00:00Z",
    )


def test_the_books_are_read_in_one_snapshot_that_cannot_write(march):
    with open_books(march.db.database()) as books:
        scope = books.scope(None, None)
        march.serve(BY_CUSTOMER, {"dee": "1"})
        assert len(books.rows("reports.charges", scope.parameters)) == 5
        assert books.database.value("SHOW transaction_read_only") == "on"


def test_the_roles_own_date_style_changes_nothing(march):
    before = march.json("bill")
    march.as_superuser(f"ALTER ROLE {march.db.owner} SET DateStyle = 'German'")
    assert march.json("bill") == before


def test_a_user_without_rights_is_sent_to_her_own_bill(march):
    for command in ("bill", "audit", "report", "status"):
        outcome = march.command(command, user="ann", expect=3)
        assert "advisor.my_bill" in outcome.stderr
        assert outcome.stdout == ""


def test_a_locked_table_is_waited_for_only_briefly(books, tmp_path):
    config = tmp_path / "advisor.toml"
    config.write_text("[locks]\ntimeout_seconds = 0.2\n")
    books.db.connect(autocommit=False).execute("LOCK advisor.ledger")
    assert "locked for more than 0.2 s" in books.command("bill", "--config", config, expect=3).stderr


def test_a_database_without_books_says_how_to_start(db):
    for command in ("bill", "audit", "report", "status"):
        assert "advisor run" in advisor(command, "-d", db.dsn(), expect=3).stderr


@pytest.mark.parametrize("period", ["2027-13", "March", "2027-03-01", "27-03", "0000-01", ""])
def test_a_bad_period_is_refused_before_connecting(period, tmp_path):
    outcome = advisor("bill", "-d", f"host={tmp_path}", "--period", period, expect=2)
    assert "as in 2027-03" in outcome.stderr
