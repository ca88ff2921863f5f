"""Names and values, quoted for SQL."""

from dataclasses import dataclass

from psycopg import sql

BOOKS_SCHEMA = "advisor"
GATE_SCHEMA = "advisor_gate"  # tickets and the gate's operator; nobody has USAGE
STORE_SCHEMA = "advisor_store"  # the stored rows of views; nobody has USAGE
VIEWS_SCHEMA = "advisor_views"  # the views that buyers read
OWN_SCHEMAS = (VIEWS_SCHEMA, STORE_SCHEMA, GATE_SCHEMA, BOOKS_SCHEMA)


def identifier(*parts: str) -> str:
    return sql.Identifier(*parts).as_string()


def literal(value: str) -> str:
    return sql.Literal(value).as_string().lstrip()


@dataclass(frozen=True, order=True)
class TableName:
    schema: str
    name: str

    @property
    def quoted(self) -> str:
        return identifier(self.schema, self.name)

    def __str__(self) -> str:
        return f"{self.schema}.{self.name}"
