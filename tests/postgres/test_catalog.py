from advisor.postgres.catalog import read_catalog
from advisor.postgres.names import TableName


def test_names_resolve_by_search_path_and_partitions_add_up(db):
    db.sql("""
        CREATE SCHEMA "Sales"; CREATE TABLE t (a int);
        CREATE TABLE "Sales".t (id int, "Note" text, PRIMARY KEY (id) INCLUDE ("Note"))
            PARTITION BY HASH (id);
        CREATE TABLE p0 PARTITION OF "Sales".t FOR VALUES WITH (MODULUS 2, REMAINDER 0);
        CREATE TABLE p1 PARTITION OF "Sales".t FOR VALUES WITH (MODULUS 2, REMAINDER 1);
        INSERT INTO "Sales".t SELECT generate_series(1, 100); ANALYZE "Sales".t""")
    catalog = read_catalog(db.database())
    table = catalog.resolve(None, "t", ["Sales", "public"])
    assert (table.name, table.rows, table.owned) == (TableName("Sales", "t"), 100, True)
    assert table.columns["Note"].null_share == 1
    assert [(index.keys, index.include) for index in table.indexes] == [(("id",), ('"Note"',))]
    assert catalog.resolve("public", "p0", []).root == table.name
    assert catalog.resolve(None, "p0", ["Sales"]) is None
