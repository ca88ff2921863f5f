"""A small shop outside `public`, with quoted names, and a way to run nights on it."""

from decimal import Decimal

from advisor.postgres.names import identifier
from tests.support.cli import advisor

ALICE, BOB, CAROL = "alice", "Bob O'Neil", "zoë@shop"
ORDERS = '"Sales Data"."Order"'
EVENTS = '"Sales Data".events'
BY_CUSTOMER = f'SELECT * FROM {ORDERS} WHERE "Customer Id" = {{n}}'
BY_DEVICE = f"SELECT * FROM {EVENTS} WHERE device = {{n}}"
BY_REGION = f'SELECT "Region", sum(total), count(*) FROM {ORDERS} GROUP BY "Region" ORDER BY 1'
BY_KEY = f"SELECT * FROM {ORDERS} WHERE id = {{n}}"

_SCHEMA = f"""
CREATE SCHEMA "Sales Data";
CREATE TABLE {ORDERS} (id int PRIMARY KEY, "Customer Id" int, "Region" text, total numeric(10, 2), note text);
INSERT INTO {ORDERS} SELECT i, i * 7919 % 5000, 'region ' || i % 8, i % 997 / 7.0, md5(i::text)
FROM generate_series(1, 40000) i;
CREATE TABLE {EVENTS} (id int PRIMARY KEY, device int, payload text);
INSERT INTO {EVENTS} SELECT i, i * 7919 % 4000, md5(i::text) FROM generate_series(1, 40000) i;
GRANT USAGE ON SCHEMA "Sales Data" TO PUBLIC;
GRANT SELECT, INSERT, UPDATE, DELETE ON {ORDERS}, {EVENTS} TO PUBLIC;
"""
# Compute is dear and storage cheap, so that a few executions a day pay for an index.
PRICES = '[prices]\ncompute_per_hour = "3600"\nstorage_per_gb_month = "10"\n'


class Shop:
    def __init__(self, db, folder):
        self.db, self.folder = db, folder
        self.config = folder / "advisor.toml"
        self._logs = 0
        db.create_roles(ALICE, BOB, CAROL)
        db.sql(_SCHEMA)
        db.sql(f"VACUUM ANALYZE {ORDERS}, {EVENTS}")
        self.configure()

    def configure(self, text="", prices=PRICES):
        self.config.write_text(prices + text, encoding="utf-8")

    def record(self, work):
        """The server's log of `work`: for each user, each statement with its number of executions."""
        self._logs += 1
        with self.db.recording(self.folder / f"{self._logs}.log") as path:
            for user, statements in work.items():
                with self.db.connect(user) as connection:
                    for statement, executions in statements.items():
                        for n in range(executions):
                            connection.execute(statement.format(n=n + 1), prepare=False)
        return path

    def command(self, name, *arguments, user=None, expect=0):
        config = ["--config", self.config] if name in ("run", "advise", "uninstall") else []
        return advisor(name, "-d", self.db.dsn(user), *config, *arguments, expect=expect)

    def night(self, day, log, *arguments, expect=0):
        return self.command("run", "--at", day, "--format", "json", log, *arguments, expect=expect).json

    def plan(self, user, statement):
        return "\n".join(line for (line,) in self.db.sql(f"EXPLAIN {statement.format(n=1)}", user=user))

    def uses_index(self, user, statement=BY_CUSTOMER):
        return "Seq Scan" not in self.plan(user, statement)

    def shares(self, period="2027-03"):
        """By optimization and payer."""
        shares = {}
        for name, payer, amount in self.db.sql(
            "SELECT optimization, payer, amount FROM advisor.charges WHERE period = %s", [f"{period}-01"]
        ):
            shares.setdefault(name, {})[payer] = amount
        return shares

    def objects(self):
        """Every relation, function, trigger and schema, with its identity and privileges."""
        return sorted(
            self.db.sql("""
                SELECT oid::regclass::text, oid, relacl::text FROM pg_class WHERE oid >= 16384
                UNION ALL SELECT oid::regprocedure::text, oid, proacl::text FROM pg_proc WHERE oid >= 16384
                UNION ALL SELECT tgname, oid, tgenabled::text FROM pg_trigger
                UNION ALL SELECT nspname, oid, nspacl::text FROM pg_namespace WHERE nspname !~ '^pg_'""")
        )

    def as_superuser(self, statement, *roles):
        self.db.sql(statement.format(*map(identifier, roles)), user="postgres")


def sold(night):
    return [offer for offer in night["offers"] if offer["funded"]]


def payers(offer):
    return {stake["user"]: Decimal(stake["share"]) for stake in offer["users"] if stake["share"]}
