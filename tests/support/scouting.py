"""An index scout on statements given as text."""

from contextlib import closing, contextmanager
from dataclasses import replace

from advisor.indexes.definition import IndexDefinition
from advisor.indexes.scout import IndexScout
from advisor.optimizations import Survey
from advisor.postgres.catalog import read_catalog
from advisor.postgres.prepare import prepare_queries
from advisor.settings import Settings
from tests.support.demands import demand


def often(user, *samples, per_day=1000):
    once = demand(user, *samples, seconds=0.005)
    return replace(once, usage=replace(once.usage, executions=len(samples)), per_day=per_day)


@contextmanager
def index_scout(db, *work, settings=None, buyers=None, **options):
    """Each of `work` is a demand, or a statement that the owner runs. A megabyte must save 0.1 s a day."""
    demands = [often(db.owner, each) if isinstance(each, str) else each for each in work]
    settings = settings or Settings()
    database = db.database()
    with database:
        catalog = read_catalog(database)
        buyers = {each.usage.user for each in demands} if buyers is None else buyers
        prepared = prepare_queries(database, catalog, settings, demands, buyers)
        assert not prepared.skipped

        def break_even(footprint):
            return footprint.size_bytes / 1e7 + footprint.upkeep_seconds_per_day

        survey = Survey(database, catalog, settings, prepared.queries, 2e-6, break_even, **options)
        with closing(IndexScout(survey)) as scout:
            yield scout


def propose(db, *work, **options):
    with index_scout(db, *work, **options) as scout:
        return scout.propose()


def indexes(proposal):
    return [IndexDefinition.of(each.optimization) for each in proposal.candidates]


def best(proposal):
    """The indexes of the plan that the first query gets with all of them."""
    uses = min(proposal.effects, key=lambda effect: (effect.rank, len(effect.uses))).uses
    return [index for index in indexes(proposal) if index.name in uses]


def reasons(proposal):
    return "\n".join(f"{each.subject}: {each.reason}" for each in proposal.passed_over)
