"""A database with the advisor's schemas, in which indexes are built and granted by hand."""

from advisor.indexes.definition import IndexDefinition
from advisor.indexes.keeper import IndexKeeper
from advisor.postgres.names import TableName
from advisor.postgres.schema import migrate

ORDERS = TableName("Sales Data", "Orders")
BY_CUSTOMER = IndexDefinition.on(ORDERS, "Customer")
LOOKUP = f'SELECT * FROM {ORDERS.quoted} WHERE "Customer" = 7'
COLUMNS = '(id int, "Customer" int, note text, tags int[])'
ROWS = "SELECT g, g % 1000, 'N' || g, ARRAY[g] FROM generate_series(1, 4000) g"
PLAIN = f"CREATE TABLE {ORDERS.quoted} {COLUMNS} WITH (fillfactor = 90)"
PARTITIONED = f"""
    CREATE TABLE {ORDERS.quoted} {COLUMNS} PARTITION BY RANGE (id);
    CREATE TABLE early PARTITION OF {ORDERS.quoted} FOR VALUES FROM (0) TO (2000);
    CREATE TABLE late PARTITION OF {ORDERS.quoted} FOR VALUES FROM (2000) TO (9000) PARTITION BY HASH (id);
    CREATE TABLE "Sales Data".late PARTITION OF late FOR VALUES WITH (MODULUS 1, REMAINDER 0)"""


class Gates:
    def __init__(self, db, table=PLAIN, install=True):
        self.db = db
        db.create_roles("payer", "other")
        db.sql(f"""
            CREATE SCHEMA "Sales Data"; GRANT USAGE ON SCHEMA "Sales Data" TO PUBLIC; {table};
            INSERT INTO {ORDERS.quoted} {ROWS}; GRANT ALL ON {ORDERS.quoted} TO PUBLIC;
            ANALYZE {ORDERS.quoted}""")
        self.use(db.database())
        if install:
            migrate(self.database)

    def use(self, database):
        self.database = database
        self.keeper = IndexKeeper(database)

    def sell(self, *roles, index=BY_CUSTOMER):
        self.database.converge(lambda: self.keeper.build(index.optimization()))
        self.database.converge(lambda: self.keeper.admit(index.optimization(), roles))

    def inspect(self, index=BY_CUSTOMER):
        return self.keeper.inspect(index.optimization())

    def is_settled(self, *roles, index=BY_CUSTOMER):
        sold = index.optimization()
        condition = self.keeper.inspect(sold)
        steps = self.keeper.build(sold) + self.keeper.admit(sold, roles)
        return (condition.grantees, condition.faults, condition.obsolete, steps) == (set(roles), (), None, [])

    def users_of_index(self, query=LOOKUP, among=("payer", "other")):
        return {user for user in among if uses_index(self.db.sql(f"EXPLAIN {query}", user=user))}

    def leftovers(self):
        return self.db.sql("""
            SELECT relname FROM pg_class WHERE relkind IN ('i', 'I') AND relname ~ '^ix_|Customer'
            UNION ALL SELECT proname FROM pg_proc WHERE proname ~ '^ix_'""")


def uses_index(plan_rows):
    scans = [line for (line,) in plan_rows if "Scan" in line]
    return not any("Seq Scan" in line for line in scans)
