import pytest

from advisor.views.qualifiers import without_column_schemas


def test_a_column_loses_its_schema():
    given = 'SELECT"My S".t.a, "My S".t.* FROM "My S".t WHERE "My S".t.b = \'s.t.c\''
    assert without_column_schemas(given) == "SELECT t.a, t.* FROM \"My S\".t WHERE t.b = 's.t.c'"


@pytest.mark.parametrize(
    "sql",
    [
        "SELECT a.t.x, b.t.x FROM a.t, b.t",
        "SELECT (SELECT a.t.x FROM u AS t) FROM a.t",
        "SELECT a.t.x, a.t.y FROM t",
        "SELECT db.a.f(x), db.a.t.x FROM a.t",
    ],
)
def test_a_schema_that_may_matter_stays(sql):
    assert without_column_schemas(sql) == sql
