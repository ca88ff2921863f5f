from datetime import date

import pytest

from advisor.market.lock import night_lock
from advisor.market.reconcile import Reconciler
from advisor.market.repairs import repair
from advisor.postgres.names import GATE_SCHEMA
from tests.support.books import BY_CUSTOMER, BY_DAY, ORDERS, TOTALS, Books
from tests.support.scratch import Scratch

TICKET = f"EXECUTE ON FUNCTION {GATE_SCHEMA}.{BY_CUSTOMER.name}()"
VIEW = f"SELECT ON advisor_views.{TOTALS.name}"
both_kinds = pytest.mark.parametrize(
    ("privilege", "name"), [(TICKET, BY_CUSTOMER.name), (VIEW, TOTALS.name)], ids=["index", "view"]
)


def drift(books):
    return {(f["kind"], f["optimization"], f["role"]) for f in books.json("audit", expect=1)["findings"]}


def routes(audit, name):
    return {
        each["role"]: (each["route"], each["through"], each["payer"])
        for each in audit["access"]
        if each["optimization"] == name
    }


def follow_remedies(books):
    for finding in books.json("audit", expect=1)["findings"]:
        books.sql(finding["remedy"].removeprefix("Run: "))
    books.command("audit")


def test_access_that_matches_the_books_passes(sold):
    audit = sold.json("audit")
    assert (audit["ok"], audit["findings"]) == (True, [])
    assert routes(audit, TOTALS.name) == {
        "ann": ("direct", None, "ann"),
        "dashboards": ("direct", None, "finance"),
        "etl": ("direct", None, "finance"),
    }
    assert "No drift" in sold.command("audit").stdout


@both_kinds
def test_grants_added_and_removed_by_hand_name_the_role(sold, privilege, name):
    sold.sql(f"GRANT {privilege} TO dee; REVOKE {privilege} FROM ann")
    assert drift(sold) == {("unpaid_grant", name, "dee"), ("missing_grant", name, "ann")}
    text = sold.command("audit", expect=1).stdout
    assert f"dee has a grant on {name} that nobody pays for" in text
    assert f"ann has paid for {name}, but has no grant" in text
    sold.apply()
    sold.command("audit")


@both_kinds
def test_grants_to_a_group_and_to_public_are_followed_to_who_can_use_them(sold, privilege, name):
    sold.db.create_roles("staff", "interns")
    sold.as_superuser("ALTER ROLE staff NOLOGIN; ALTER ROLE interns NOLOGIN")
    sold.as_superuser("GRANT staff TO interns; GRANT interns TO dee")
    sold.sql(f"GRANT {privilege} TO staff")
    audit = sold.json("audit", expect=1)
    assert routes(audit, name)["dee"] == ("role", "staff", None)
    assert [finding["message"] for finding in audit["findings"]] == [
        f"staff has a grant on {name} that nobody pays for. Through it, dee can use it without paying."
    ]
    sold.sql(f"REVOKE {privilege} FROM staff; GRANT {privilege} TO PUBLIC")
    assert drift(sold) == {("unpaid_grant", name, "PUBLIC")}
    assert routes(sold.json("audit", expect=1), name)["dee"] == ("public", None, None)


def test_inheriting_a_payers_grant_is_for_the_dba_to_settle(sold):
    sold.as_superuser("GRANT bob TO dee, cy")
    sold.apply()
    (finding,) = sold.json("audit", expect=1)["findings"]
    assert (finding["kind"], finding["role"]) == ("inherited_grant", "dee")  # Cy pays
    assert finding["remedy"].startswith("End the membership of dee in bob")
    sold.sql("UPDATE advisor.roles SET payer = 'bob' WHERE name = 'dee'")
    assert routes(sold.json("audit"), BY_CUSTOMER.name)["dee"] == ("role", "bob", "bob")


def test_one_who_cannot_connect_inherits_nothing(sold):
    sold.as_superuser("GRANT bob TO dee")
    sold.sql(f"REVOKE CONNECT ON DATABASE {sold.db.name} FROM PUBLIC")
    assert "dee" not in routes(sold.json("audit"), BY_CUSTOMER.name)


def check_bypasses(books):
    books.db.create_roles("reader", "keeper", "switcher", "deputy")
    books.as_superuser(
        f"GRANT pg_read_all_data TO reader; ALTER TABLE {ORDERS.quoted} OWNER TO keeper;"
        f"GRANT keeper TO {books.db.owner}; GRANT {books.db.owner}, ann TO deputy;"
        "ALTER ROLE switcher NOINHERIT; GRANT ann TO switcher"
    )
    books.apply()  # lets the table's new owner see the gates
    reasons = {each["role"]: each["reason"] for each in books.json("audit")["bypasses"]}
    assert reasons.keys() == {"postgres", books.db.owner, "reader", "keeper", "switcher", "deputy"}
    assert "pg_read_all_data" in reasons["reader"]
    assert "owns Sales Data.Order" in reasons["keeper"]
    assert "SET ROLE to ann" in reasons["switcher"]


def test_those_who_could_get_around_a_gate_are_listed_and_are_no_drift(sold):
    check_bypasses(sold)
    assert sold.command("audit", user="postgres").stdout == sold.command("audit").stdout


def test_one_who_only_reads_the_books_gets_all_but_the_audit(sold):
    sold.as_superuser("GRANT pg_read_all_data TO dee")
    assert sold.db.owner in sold.command("audit", user="dee", expect=3).stderr
    assert "Not checked" in sold.command("report", user="dee").stdout
    for command in (["bill"], ["audit", "--at", "2027-03-02"]):
        assert sold.command(*command, user="dee").stdout == sold.command(*command).stdout


def test_the_newest_postgresql_is_audited_alike(second_server):
    with Scratch(second_server, hypopg=False) as db:
        books = Books(db).march()
        books.apply()
        check_bypasses(books)
        books.as_superuser("GRANT bob TO dee WITH INHERIT FALSE, SET FALSE; GRANT cy TO etl")
        assert drift(books) == {("inherited_grant", BY_CUSTOMER.name, "etl")}


@pytest.mark.parametrize(
    ("damage", "name"),
    [
        (f'DROP INDEX "Sales Data".{BY_CUSTOMER.name}', BY_CUSTOMER.name),
        (
            f'DROP INDEX "Sales Data".{BY_CUSTOMER.name};'
            f"CREATE INDEX {BY_CUSTOMER.name} ON {ORDERS.quoted} (customer)",
            BY_CUSTOMER.name,
        ),
        (f"ALTER TABLE {ORDERS.quoted} DISABLE TRIGGER USER", TOTALS.name),
        (f"ALTER TABLE {ORDERS.quoted} DROP COLUMN customer", BY_CUSTOMER.name),
    ],
    ids=["missing", "lost gate", "trigger", "obsolete"],
)
def test_a_damaged_object_is_drift_that_names_its_payers(sold, damage, name):
    sold.sql(damage)
    (finding,) = sold.json("audit", expect=1)["findings"]
    assert (finding["kind"], finding["optimization"]) == ("faulty_object", name)
    assert "sold to ann, " in finding["message"]


def test_a_trial_is_a_stray_unless_a_night_is_under_way(sold):
    sold.build(BY_DAY)
    with night_lock(sold.database):
        outcome = sold.command("audit", "--format", "json", expect=3)
        assert (len(outcome.json["pending"]), outcome.json["findings"]) == (1, [])
        assert "A night is under way" in outcome.stderr
        sold.as_superuser("GRANT bob TO dee")
        assert drift(sold) == {("inherited_grant", BY_CUSTOMER.name, "dee")}
    sold.as_superuser("REVOKE bob FROM dee")
    assert drift(sold) == {("stray_object", BY_DAY.name, None)}


def test_renamed_and_dropped_roles_are_no_drift(sold):
    sold.as_superuser("ALTER ROLE bob RENAME TO robert; DROP OWNED BY cy; DROP ROLE cy")
    assert routes(sold.json("audit"), BY_CUSTOMER.name).keys() == {"ann", "robert"}


def test_books_that_do_not_balance(sold):
    def faults():
        findings = sold.json("audit", expect=1)["findings"]
        assert {finding["kind"] for finding in findings} == {"unbalanced_books"}
        return [finding["message"].partition(": ")[2] for finding in findings]

    def share(ann, bob):
        for payer, amount in (("ann", ann), ("bob", bob)):
            sold.sql(f"UPDATE advisor.holdings SET share = {amount} WHERE payer = '{payer}' AND sale = 1")

    share("3.333331", "3.333334")
    assert faults() == ["the charges, 9.999999, do not cover the cost, 10."]
    share("3.333335", "3.333334")
    assert faults() == ["the charges, 10.000003, exceed the cost, 10, by more than rounding."]
    share("2.333334", "4.333334")
    assert faults() == ["the shares should be equal, but differ by 2.000000."]
    share("3.333334", "3.333334")
    sold.night("2027-04-01")
    sold.apply()
    sold.command("audit")
    sold.sql(
        "ALTER TABLE advisor.ledger DISABLE TRIGGER append_only;"
        "DELETE FROM advisor.ledger WHERE payer = 'cy' OR entry = 'cost' AND sale = 2;"
        "ALTER TABLE advisor.ledger ENABLE ALWAYS TRIGGER append_only"
    )
    assert faults() == [
        "the ledger has no cost, and the sale 7.0.",
        "the ledger charges cy nothing, but the share is 3.333334.",
    ]
    sold.sql("UPDATE advisor.sales SET settled = false")
    assert {
        "its cost is in the ledger, but it is not marked as settled.",
        "a night of a later month has run, but it is not settled.",
        "the ledger has a charge to bob before the period is settled.",
    } <= set(faults())


def test_a_surplus_under_the_papers_rule_balances(books):
    books.users("ann", "bob")
    books.night("2027-03-01")
    books.sell(BY_CUSTOMER, "10", settle="exit")
    books.serve(BY_CUSTOMER, {"ann": "5"}, until="2027-03-05")
    books.night("2027-03-10")
    books.serve(BY_CUSTOMER, {"bob": "5"})
    books.apply()
    assert books.json("bill")["total"] == "15.000000"
    books.command("audit")


def test_a_ledger_that_is_no_longer_append_only(books):
    for damage in (
        "DROP TRIGGER append_only ON advisor.ledger",
        "ALTER TABLE advisor.ledger DISABLE TRIGGER append_only",
        "ALTER TABLE advisor.ledger ENABLE REPLICA TRIGGER append_only",
        "CREATE OR REPLACE TRIGGER append_only BEFORE UPDATE ON advisor.ledger"
        " EXECUTE FUNCTION advisor.refuse_change()",
        "CREATE OR REPLACE FUNCTION advisor.refuse_change() RETURNS trigger LANGUAGE plpgsql"
        " AS 'BEGIN RETURN NULL; END'",
        "DROP FUNCTION advisor.refuse_change CASCADE",
    ):
        books.sql(damage)
        assert drift(books) == {("unguarded_ledger", None, None)}
        repair(Reconciler(books.db.database()), date(2027, 3, 1), after_clean_night=True)
        assert books.json("audit")["repairs"][0]["optimization"] == "advisor.ledger"


def test_privileges_on_the_books_given_by_hand(sold):
    sold.users('Bob "100%"')
    sold.sql(
        'GRANT SELECT (per_day) ON advisor.bids TO ann; GRANT INSERT ON advisor.ledger TO "Bob ""100%""";'
        f"GRANT USAGE ON SCHEMA {GATE_SCHEMA} TO ann; GRANT SELECT ON advisor.nights TO PUBLIC"
    )
    assert [finding["message"] for finding in sold.json("audit", expect=1)["findings"]] == [
        'Bob "100%" was given INSERT on advisor.ledger by hand.',
        f"ann was given USAGE on {GATE_SCHEMA} by hand.",
        "ann was given SELECT (per_day) on advisor.bids by hand.",
        "PUBLIC was given SELECT on advisor.nights by hand.",
    ]
    follow_remedies(sold)


def test_who_had_access_on_a_past_date_and_why(march):
    march.sql("INSERT INTO advisor.repairs VALUES ('2027-03-22', %s, 'dee', 'dee held a grant')", TOTALS.name)
    march.night("2027-04-03")

    def on(day):
        return march.json("audit", "--at", day)

    def holders(day):
        return [each["role"] for each in on(day)["access"] if each["optimization"] == BY_CUSTOMER.name]

    assert holders("2027-02-28") == []
    assert holders("2027-03-21") == ["ann", "bob"]
    assert holders("2027-03-22") == holders("2027-04-02") == ["ann", "bob", "cy"]  # no night came to revoke
    assert holders("2027-04-03") == []
    assert [repair["role"] for repair in on("2027-03-10")["repairs"]] == ["dee"]
    assert on("2027-03-23")["repairs"] == []
    text = march.command("audit", "--at", "2027-03-10").stdout
    assert "finance bid 31.000000 (own) and is charged 3.500000 EUR of 7.000000, shared by 2" in text
    assert "dee held a grant" in march.command("audit").stdout
    assert "--at" in march.command("audit", "--at", "03/10/2027", expect=2).stderr
