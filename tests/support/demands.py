"""Prepares statements given as text, as if a log had held them."""

import re

from advisor.postgres.catalog import read_catalog
from advisor.postgres.prepare import prepare_queries
from advisor.postgres.query import Demand
from advisor.settings import Settings
from advisor.workload.model import Shape, Usage


def demand(user, *samples, seconds=None, sped_up=False):
    write = re.search(r"(?i)(?:^|\(|\) )(insert|update|delete|merge) ", samples[0])
    shape = Shape(samples[0], samples[0], write[1].lower() if write else "select")
    return Demand(Usage(user, shape, 1, samples), 1, seconds, sped_up)


def prepare(db, *demands, buyers=None):
    database = db.database()
    buyers = {each.usage.user for each in demands} if buyers is None else buyers
    return prepare_queries(database, read_catalog(database), Settings(), demands, buyers)


def outcome(db, user, statement):
    """The prepared query, or the reason why it was skipped."""
    prepared = prepare(db, demand(user, statement))
    [result] = [*prepared.queries, *prepared.skipped]
    return result
