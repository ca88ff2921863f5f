import hashlib

import pytest

from advisor.postgres import schema
from advisor.sql_files import migrations
from tests.support.scratch import Scratch

RELEASED = {
    1: "42d462d71dd61fcc",
    2: "25f7f0ce6aee64ca",
    3: "aa9036d1c511dff3",
}
OBJECTS = """SELECT (pg_identify_object(classid, objid, 0)).identity FROM pg_depend
             WHERE refobjid IN (SELECT oid FROM pg_namespace WHERE nspname LIKE 'advisor%') ORDER BY 1"""


def test_a_released_migration_is_never_edited():
    digests = {number: hashlib.sha256(text.encode()).hexdigest()[:16] for number, text in migrations()}
    assert digests.items() >= RELEASED.items(), "put the change in a new migration"


@pytest.mark.parametrize("version", range(1, len(migrations())))
def test_an_older_schema_is_migrated_to_the_same_objects_and_keeps_its_rows(db, monkeypatch, version):
    with monkeypatch.context() as patch:
        patch.setattr(schema, "migrations", lambda: migrations()[:version])
        schema.migrate(db.database())
    db.sql("SELECT advisor.set_autobid(false)")
    schema.migrate(db.database())
    assert db.sql("SELECT autobid FROM advisor.preferences") == [(False,)]
    with Scratch(db.server) as fresh:
        schema.migrate(fresh.database())
        assert db.sql(OBJECTS) == fresh.sql(OBJECTS) != []
