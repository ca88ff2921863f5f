"""The views worth weighing for a workload: each heavy shape's own, and mergers of those that are alike."""

import itertools
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence

from advisor.optimizations import Survey
from advisor.sql_files import named_queries
from advisor.views.assembly import MAX_KEYS, family, merge
from advisor.views.definition import ViewDefinition
from advisor.views.routes import Route
from advisor.views.sizes import PAGE_BYTES, Sizes
from advisor.views.sketches import sketch

_MOST_SHAPES = 300
_MOST_SAMPLES = 12  # of each user
_MOST_USERS = 8  # of one shape
_MOST_MERGED = 12  # views of one family
_MERGED_GROWTH = 1.5  # over the two views together
_SMALL_BYTES = 1 << 20
_NARROW = 0.8  # the share of its table's pages above which a projection is pointless
_VALUES_SHRINK = 4  # how much smaller a view must get by holding values


def candidates(survey: Survey, routes: Iterable[Route], sizes: Sizes) -> list[ViewDefinition]:
    groupable = {oid for (oid,) in survey.database.rows(named_queries("view_scouting")["groupable_types"])}
    shapes: dict[object, list[Route]] = defaultdict(list)
    for route in routes:
        if route.is_open:
            shapes[route.query.key[1], route.query.search_path].append(route)

    def weight(alike: Sequence[Route]) -> tuple[bool, float]:
        queries = [route.query for route in alike]
        wanted = any(query.user in survey.rewriter_users for query in queries)
        return wanted, sum(query.per_day * query.seconds for query in queries)

    views: set[ViewDefinition] = set()
    for alike in sorted(shapes.values(), key=weight, reverse=True)[:_MOST_SHAPES]:
        samples = [reading for route in alike[:_MOST_USERS] for reading in route.samples(_MOST_SAMPLES)]
        general = {view for view in sketch(samples, groupable) if _is_sensible(survey, sizes, view)}
        views |= general
        # Anybody can read a definition, so it holds no value that only one user asks for.
        if len(alike) > 1:
            special = sketch(samples, groupable, keep_values=True) - general
            views |= {view for view in special if _is_sensible(survey, sizes, view, general)}
    return sorted(views | _mergers(views, sizes), key=lambda view: view.name)


def _bytes(sizes: Sizes, view: ViewDefinition) -> float:
    size = sizes.of(view)
    return size.total_bytes if size else float("inf")


def _is_sensible(
    survey: Survey, sizes: Sizes, view: ViewDefinition, general: Collection[ViewDefinition] = ()
) -> bool:
    size = sizes.of(view)
    if size is None:
        return False
    pages = sum(survey.catalog.tables[table].pages for table in view.tables)
    if pages and size.heap_bytes > PAGE_BYTES * pages * (_NARROW if view.is_projection else 2):
        return False
    rivals = (each for each in general if (each.tables, each.grouped) == (view.tables, view.grouped))
    return all(_bytes(sizes, each) > max(_SMALL_BYTES, _VALUES_SHRINK * size.total_bytes) for each in rivals)


def _mergers(views: Iterable[ViewDefinition], sizes: Sizes) -> set[ViewDefinition]:
    """In each family, merge the pair that grows least, again and again, while the result stays small."""
    families: dict[object, set[ViewDefinition]] = defaultdict(set)
    for view in views:
        families[family(view)].add(view)
    made: set[ViewDefinition] = set()
    for members in families.values():
        left = sorted(members, key=lambda view: (_bytes(sizes, view), view.name))[:_MOST_MERGED]
        while len(left) > 1:
            options = []
            for one, other in itertools.combinations(left, 2):
                both = merge(one, other)
                apart = max(_SMALL_BYTES, _bytes(sizes, one) + _bytes(sizes, other))
                if not both.grouped or len(both.keys) <= MAX_KEYS:
                    options.append((_bytes(sizes, both) / apart, one, other, both))
            if not options or min(option[0] for option in options) > _MERGED_GROWTH:
                break
            _, one, other, both = min(options, key=lambda option: option[0])
            made.add(both)
            left = [*(view for view in left if view not in (one, other, both)), both]
    return made
