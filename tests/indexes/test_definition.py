import json
import re
from dataclasses import replace

from advisor.indexes.definition import IndexDefinition, IndexKey
from advisor.postgres.names import TableName

TABLE = TableName("Ünï", 'Long "name"; ' * 4)
RICH = IndexDefinition(
    TABLE,
    (IndexKey("a", descending=True, nulls_first=False), IndexKey(None, "lower(b)", "text_pattern_ops")),
    include=("c",),
    predicate="d = 'chosen_by_a_user'",
    columns=("d", "b"),
)


def test_a_stored_definition_comes_back_and_keeps_its_name():
    stored = replace(RICH.optimization(), spec=json.loads(json.dumps(RICH.optimization().spec)))
    assert IndexDefinition.of(stored) == RICH
    assert (
        IndexDefinition.on(TableName("public", "orders"), "customer").name
        == "ix_orders_customer_ee635250af7a"
    )


def test_names_are_plain_and_tell_definitions_apart():
    changes = [{}, {"include": ()}, {"predicate": None}, {"method": "brin"}, {"keys": RICH.keys[::-1]}]
    names = {replace(RICH, **change).name for change in changes}
    assert len(names) == len(changes)
    assert all(re.fullmatch("[a-z0-9_]{1,48}", name) and "chosen" not in name for name in names)


def test_the_default_order_of_nulls_has_one_spelling():
    assert IndexKey("a", nulls_first=False) == IndexKey("a")
    assert IndexKey("a", descending=True, nulls_first=True) == IndexKey("a", descending=True)


def test_the_server_builds_what_is_described(db):
    db.sql(f'CREATE SCHEMA "Ünï"; CREATE TABLE {TABLE.quoted} (a int, b text, c int, d text)')
    db.sql(RICH.create_sql())
    [(built,)] = db.sql("SELECT indexdef FROM pg_indexes WHERE indexname = %s", [RICH.name])
    assert built.endswith(
        "(a DESC NULLS LAST, lower(b) text_pattern_ops) INCLUDE (c) WHERE (d = 'chosen_by_a_user'::text)"
    )
