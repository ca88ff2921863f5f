"""Three small tables whose rows are full of NULLs, duplicates and awkward values."""

import random

from advisor.postgres.database import Connection

SCHEMA = "Shop floor"
VALUES = {
    "key": ["1", "2", "3", "4", "5", "6"],
    "int": ["-3", "0", "1", "2", "7", "2000000000"],
    "small": ["0", "1", "2", "3"],
    "bigint": ["-5", "0", "3", "9000000000000000000"],
    "money": ["-1.50", "0.00", "0.33", "10.00", "99999.99"],
    "loose": ["1.0", "1.000", "2.5", "0.333333333333333333333", "'NaN'"],
    "float": ["0.5", "-2.25", "1024"],  # exact in binary, as no plan promises an order of summing
    "text": ["'a'", "'A'", "'b'", "''", "'a '", "'it''s'", "'é'"],
    "code": ["'x'", "'xy'", "'y'"],
    "date": ["'2023-12-31'", "'2024-01-02'", "'2024-02-01'", "'2025-06-30'"],
    "stamp": ["'2023-12-31 23:30:00'", "'2024-01-01 00:30:00'", "'2024-02-01 12:00:00'"],
    "bool": ["true", "false"],
}
VALUES["moment"] = VALUES["stamp"]
TYPES = {
    "key": "int",
    "int": "int",
    "small": "smallint",
    "bigint": "bigint",
    "money": "numeric(10,2)",
    "loose": "numeric",
    "float": "float8",
    "text": "varchar(9)",
    "code": "char(3)",
    "date": "date",
    "stamp": "timestamp",
    "moment": "timestamptz",
    "bool": "boolean",
}
# Some names stand in two tables, and some are those that a view would choose.
COLUMNS = {
    "customers": {
        "customer_id": "key",
        "region": "text",
        "tier": "small",
        "credit": "money",
        "code": "code",
        "since": "stamp",
    },
    "orders": {
        "order_id": "key",
        "customer_id": "key",
        "day": "date",
        "placed": "moment",
        '"Status"': "text",
        "qty": "int",
        "price": "money",
        "rate": "loose",
        "weight": "float",
        "paid": "bool",
    },
    "items": {"order_id": "key", "tier": "int", "qty": "int", "amount": "money", "row_count": "bigint"},
}
PRIMARY_KEYS = {"customers": "customer_id", "orders": "order_id"}


def create(connection: Connection) -> None:
    statements = [f'CREATE SCHEMA "{SCHEMA}"']
    for table, columns in COLUMNS.items():
        parts = [f"{name} {TYPES[kind]}" for name, kind in columns.items()]
        parts += [f"PRIMARY KEY ({PRIMARY_KEYS[table]})"] if table in PRIMARY_KEYS else []
        statements.append(f'CREATE TABLE "{SCHEMA}".{table} ({", ".join(parts)})')
    statements.append(f'ALTER TABLE "{SCHEMA}".orders ALTER "Status" TYPE text COLLATE "C"')
    connection.execute("; ".join(statements).encode())


def refill(connection: Connection, dice: random.Random) -> None:
    nulls = dice.choice([0, 0.15, 0.15, 0.5])
    for table, columns in COLUMNS.items():
        rows = []
        for number in range(0 if dice.random() < 0.05 else dice.choice([1, 7, 14, 14, 25])):
            row = {n: "NULL" if dice.random() < nulls else dice.choice(VALUES[k]) for n, k in columns.items()}
            if table in PRIMARY_KEYS:
                row[PRIMARY_KEYS[table]] = str(number)
            rows += [f"({', '.join(row.values())})"] * (
                1 if table in PRIMARY_KEYS else dice.choice([1, 1, 3])
            )
        insert = f'INSERT INTO "{SCHEMA}".{table} VALUES {", ".join(rows)}' if rows else ""
        connection.execute(f'DELETE FROM "{SCHEMA}".{table}; {insert}'.encode())
