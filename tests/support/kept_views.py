"""A small table with views built and granted on it, for the tests of keeping views right."""

from collections import Counter

from advisor.postgres.names import TableName
from advisor.postgres.schema import migrate
from advisor.views.definition import Key, Measure, ViewDefinition
from advisor.views.keeper import ViewKeeper

SALES = TableName("Shop", "sales")
COLUMNS = "(id int, region text, amount numeric(10, 2), note text)"
ROWS = "SELECT n, (ARRAY['north', 'south', NULL])[n % 3 + 1], n % 7, 'x' FROM generate_series(1, 300) n"


def totals(table=SALES):
    return ViewDefinition(
        tables=(table,),
        keys=(Key("region", 't1."region"'),),
        reads={table: ("amount", "region")},
        measures=(Measure("n", "count", "*"), Measure("total", "sum", 't1."amount"')),
    )


def projection(*columns, table=SALES, indexes=()):
    keys = tuple(Key(name, f't1."{name}"') for name in columns)
    return ViewDefinition(tables=(table,), keys=keys, reads={table: columns}, indexes=indexes)


class Stall:
    """`buyer` and `other` may read and write every table; only `buyer` is sold the views."""

    def __init__(self, db, tables=f'CREATE TABLE "Shop".sales {COLUMNS}'):
        self.db = db
        self.buyer, self.other = f"{db.name} Buyer", f"{db.name}_other"
        db.create_roles(self.buyer, self.other)
        both = f'"{self.buyer}", {self.other}'
        db.sql(f"""
            CREATE SCHEMA "Shop";
            GRANT USAGE, CREATE ON SCHEMA "Shop" TO {both};
            ALTER DEFAULT PRIVILEGES IN SCHEMA "Shop" GRANT ALL ON TABLES TO {both};
            {tables};
            INSERT INTO "Shop".sales {ROWS}""")
        self.reconnect()

    def reconnect(self):
        self.database = self.db.database()
        self.keeper = ViewKeeper(self.database)

    def sell(self, view):
        migrate(self.database)
        self.do("build", view)
        self.do("admit", view, [self.buyer])
        return view

    def do(self, action, view, *more):
        self.database.converge(lambda: getattr(self.keeper, action)(view.optimization(), *more))

    def inspect(self, view):
        return self.keeper.inspect(view.optimization())

    def read(self, view, user=None):
        return Counter(self.db.sql(everything(view), user=user or self.buyer))

    def is_right(self, view):
        return self.read(view) == Counter(self.db.sql(view.select, user=self.buyer))

    def uses_stored_rows(self, view):
        plan = self.db.sql(f"EXPLAIN ANALYZE {everything(view)}", user=self.buyer)
        return any(
            f"Scan on {view.name}  " in line and "never executed" not in line and "Function" not in line
            for (line,) in plan
        )


def everything(view):
    return f"SELECT * FROM {view.relation.quoted}"


def heading(cursor):
    return [(column.name, column.type_display) for column in cursor.description]
