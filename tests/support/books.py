"""Books with chosen figures, and the real indexes and views that they call for."""

from datetime import date
from decimal import Decimal
from fractions import Fraction

from psycopg.types.json import Jsonb

from advisor.indexes.definition import IndexDefinition
from advisor.market import ledger
from advisor.market.kinds import keepers
from advisor.market.periods import period_end, period_start
from advisor.market.wanted import read_wanted
from advisor.mechanisms import round_up
from advisor.postgres.names import TableName
from advisor.postgres.schema import migrate
from advisor.views.definition import Key, Measure, ViewDefinition
from tests.support.cli import advisor

ORDERS = TableName("Sales Data", "Order")
TOTALS = ViewDefinition(
    tables=(ORDERS,),
    keys=(Key("region", 't1."region"'),),
    reads={ORDERS: ("region", "total")},
    measures=(Measure("sum_total", "sum", 't1."total"'),),
).optimization()


def index_on(*columns):
    return IndexDefinition.on(ORDERS, *columns).optimization()


BY_CUSTOMER, BY_DAY, BY_TOTAL = index_on("customer"), index_on("day"), index_on("total")


class Books:
    def __init__(self, db):
        self.db = db
        self.database = db.database()
        self.day = None
        db.sql(f"""
            CREATE SCHEMA "Sales Data";
            CREATE TABLE {ORDERS.quoted} (id int, customer int, day date, region text, total numeric);
            INSERT INTO {ORDERS.quoted}
            SELECT i, i, '2027-01-01', 'r' || i % 3, i FROM generate_series(1, 20) i;
            GRANT USAGE ON SCHEMA "Sales Data" TO PUBLIC; GRANT SELECT ON {ORDERS.quoted} TO PUBLIC""")
        migrate(self.database)

    def sql(self, statement, *parameters):
        return self.database.rows(statement, parameters or None)

    def as_superuser(self, statement):
        self.db.sql(statement, user="postgres")

    def command(self, name, *arguments, user=None, expect=0):
        return advisor(name, "-d", self.db.dsn(user), *arguments, expect=expect)

    def json(self, name, *arguments, expect=0):
        return self.command(name, "--format", "json", *arguments, expect=expect).json

    def users(self, *names, account=None):
        self.db.create_roles(*names)
        for name in names:
            self.sql("INSERT INTO advisor.payers VALUES (%s) ON CONFLICT DO NOTHING", account or name)
            self.sql("INSERT INTO advisor.roles (name, payer) VALUES (%s, %s)", name, account or name)
            self.sql(
                "INSERT INTO advisor.role_links SELECT rolname, oid FROM pg_roles WHERE rolname = %s", name
            )

    def night(self, day, outcome="ok", message=None):
        """Begin a day: settle earlier months, and end the access that has run out."""
        self.day = date.fromisoformat(day)
        self.sql(
            "INSERT INTO advisor.nights (day, finished_at, outcome, message, currency, days_logged)"
            " VALUES (%s, CASE WHEN %s THEN now() END, %s, %s, 'EUR', 1)",
            *(self.day, outcome != "running", outcome, message),
        )
        ledger.settle(self.database, self.day)
        self.sql(
            "UPDATE advisor.access SET revoked_on = %s FROM advisor.holdings h"
            " WHERE h.id = holding AND revoked_on IS NULL AND h.last_day < %s",
            *(self.day, self.day),
        )
        self.sql(
            "UPDATE advisor.optimizations SET live = name IN"
            " (SELECT optimization FROM advisor.sales WHERE NOT settled AND ended_on IS NULL)"
        )

    def record(self, optimization):
        self.sql(
            "INSERT INTO advisor.optimizations VALUES (%s, %s, %s, %s, %s, '') ON CONFLICT DO NOTHING",
            *(optimization.name, optimization.kind, optimization.description),
            *(Jsonb([[t.schema, t.name] for t in optimization.tables]), Jsonb(dict(optimization.spec))),
        )

    def sell(self, optimization, cost, settle="period"):
        """Half of `cost` is the build, and half storage."""
        self.record(optimization)
        self.sql("UPDATE advisor.optimizations SET live = true WHERE name = %s", optimization.name)
        half = Decimal(cost) / 2
        self.sql(
            "INSERT INTO advisor.sales (period, optimization, first_day, build_cost, storage_cost,"
            " upkeep_cost, currency, size_bytes, renewal, bundle, settle,"
            " compute_per_hour, storage_per_gb_month, mechanism)"
            " VALUES (%s, %s, %s, %s, %s, 0, 'EUR', 3145728, false, '{}', %s, 1, 1, 'auto')",
            *(period_start(self.day), optimization.name, self.day, half, half, settle),
        )

    def serve(self, optimization, savings, measured=True, own_bid=False, until=None):
        """`savings` has each newcomer's saving a day, which is also her bid for each day."""
        (sale,) = self.sql(
            "SELECT id, cost, settle, (SELECT count(*) FROM advisor.holdings WHERE sale = s.id) AS held"
            " FROM advisor.sales s WHERE optimization = %s AND NOT settled AND ended_on IS NULL",
            optimization.name,
        )
        share = round_up(Fraction(sale.cost) / (sale.held + len(savings)))
        last_day = date.fromisoformat(until) if until else period_end(self.day)
        self.sql(
            "UPDATE advisor.holdings SET share = %s WHERE sale = %s AND (%s OR last_day >= %s)",
            *(share, sale.id, sale.settle == "period", self.day),
        )
        for payer, saving in savings.items():
            bid = Decimal(saving) * ((last_day - self.day).days + 1)
            self.sql(
                "WITH new AS (INSERT INTO advisor.holdings"
                " VALUES (DEFAULT, %s, %s, %s, %s, %s, %s, %s, %s, %s) RETURNING *)"
                " INSERT INTO advisor.access"
                " SELECT id, name, first_day FROM new JOIN advisor.roles USING (payer)",
                *(sale.id, payer, self.day, last_day, Decimal(saving), measured, bid, own_bid, share),
            )

    def offer(self, optimization, cost, savings, buyers_short):
        self.record(optimization)
        self.sql(
            "INSERT INTO advisor.offers VALUES (%s, 0, %s, 0, 8192, false, '{}', 'too few bids', %s)",
            *(optimization.name, Decimal(cost), buyers_short),
        )
        for payer, saving in savings.items():
            self.sql(
                "INSERT INTO advisor.stakes VALUES (%s, %s, %s, false, %s, false)",
                *(optimization.name, payer, Decimal(saving), Decimal(saving) * 5),
            )

    def trial(self, optimization, cost, failure):
        self.record(optimization)
        self.sql(
            "INSERT INTO advisor.trials VALUES (%s, %s, 1, 1, 0, 1, 0, %s)",
            optimization.name,
            self.day,
            failure,
        )
        self.sql(
            "INSERT INTO advisor.ledger (posted_on, period, entry, optimization, amount, currency)"
            " VALUES (%s, %s, 'trial', %s, %s, 'EUR')",
            *(self.day, period_start(self.day), optimization.name, Decimal(cost)),
        )

    def build(self, optimization, roles=()):
        keeper = keepers(self.database)[optimization.kind]
        self.database.converge(lambda: keeper.build(optimization))
        self.database.converge(lambda: keeper.admit(optimization, roles))

    def apply(self):
        """Make the database match the books."""
        wanted = read_wanted(self.database)
        for each in wanted:
            self.build(each.optimization, each.roles)
        for keeper in keepers(self.database).values():
            self.database.converge(
                lambda keeper=keeper: keeper.sweep({each.optimization.name for each in wanted})
            )

    def march(self):
        """Ann, Bob and later Cy buy an index; Ann and an account of two a view; Dee nothing."""
        self.users("ann", "bob", "cy", "dee")
        self.users("etl", "dashboards", account="finance")
        self.night("2027-03-01")
        self.sell(BY_CUSTOMER, "10")
        self.serve(BY_CUSTOMER, {"ann": "2", "bob": "0.5"})
        self.sell(TOTALS, "7")
        self.serve(TOTALS, {"ann": "0.25"}, measured=False)
        self.serve(TOTALS, {"finance": "1"}, own_bid=True)
        self.trial(BY_TOTAL, "0.4", "it saved nothing when it was timed")
        self.night("2027-03-22")
        self.serve(BY_CUSTOMER, {"cy": "1.5"})
        self.offer(BY_DAY, "9", {"bob": "0.31", "dee": "0.33"}, buyers_short=1)
        return self
