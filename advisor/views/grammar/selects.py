"""Reads a SELECT. Locking clauses, INTO, ONLY, TABLESAMPLE, NATURAL and writes are not in this grammar."""

from advisor.views.grammar.expressions import ExpressionParser
from advisor.views.grammar.nodes import Block, Cte, Join, Name, Node, Select, Source, Unsupported

MAX_STATEMENT_CHARACTERS = 100_000


def parse(text: str) -> tuple[Select, set[str]]:
    """The one SELECT in `text`, which EXPLAIN may precede, and every name that the text holds."""
    if len(text) > MAX_STATEMENT_CHARACTERS:
        raise Unsupported(f"more than {MAX_STATEMENT_CHARACTERS:,} characters")
    parser = _SelectParser(text)
    if parser.accept("explain"):
        if parser.at("(") and not parser.at_select(1):
            while parser.take().symbol != ")":
                pass
        parser.accept("analyze")
        parser.accept("verbose")
    select = parser.select()
    parser.accept(";")
    if parser.peek().kind != "end":
        raise parser.stuck()
    return select, {token.value for token in parser.tokens if token.kind in ("word", "quoted")}


class _SelectParser(ExpressionParser):
    def select(self) -> Select:
        select = Select("select", self.start, self.start)
        if self.accept("with"):
            select.recursive = self.accept("recursive")
            select.ctes = self.several(self._cte)
        select.branches = [self._branch()]
        while operation := self.accept_any("union", "intersect", "except"):
            select.merges_duplicates |= (self.accept_any("all", "distinct"), operation) != ("all", "union")
            select.branches.append(self._branch())
        if self.accept("order", "by"):
            select.order = self.several(self.sort_key)
        while word := self.accept_any("limit", "offset", "fetch"):
            select.limited = True
            select.limits += self._limit(word)
        select.args = [*(cte.select for cte in select.ctes), *select.branches, *select.order, *select.limits]
        select.end = self.end
        return select

    def _limit(self, word: str) -> list[Node]:
        if word == "fetch" and not self.accept_any("first", "next"):
            raise self.stuck()
        omitted = self.accept("all") or (word == "fetch" and self.peek().symbol in ("row", "rows"))
        count = [] if omitted else [self.expression()]
        self.accept_any("row", "rows")
        if word == "fetch" and not self.accept("only"):
            self.expect("with", "ties")
        return count

    def _names(self) -> list[str]:
        return self.bracketed(lambda: self.several(self.name)) if self.at("(") else []

    def _cte(self) -> Cte:
        name, columns = self.name(), self._names()
        self.expect("as")
        self.accept("not", "materialized")
        materialized = self.accept("materialized")
        return Cte(name, columns, self.bracketed(self.select), materialized)

    def _branch(self) -> Node:
        start = self.start
        if self.at("("):
            return self.bracketed(self.select)
        if self.accept("values"):
            return self.node("values", start, self.several(self._values_row))
        return self._block()

    def _values_row(self) -> Node:
        start = self.start
        return self.node("row", start, self.bracketed(lambda: self.several(self.expression)))

    def _block(self) -> Block:
        block = Block("block", self.start, self.start)
        self.expect("select")
        block.distinct = self.accept_any("distinct", "all") == "distinct"
        if block.distinct and self.accept("on"):
            block.distinct_on = self.bracketed(lambda: self.several(self.expression))
        block.items = [] if self.at("from") else self.several(self._item)
        start = self.start
        if self.accept("from"):
            block.joins = self._joins()
            block.from_clause = self.node("clause", start, _parts(block.joins))
        block.where = self._condition("where")
        start = self.start
        if self.accept("group", "by"):
            keys = [key for part in self.several(lambda: self._grouping(block)) for key in part]
            block.group = self.node("clause", start, keys)
        block.having = self._condition("having")
        start = self.start
        if self.accept("window"):
            parts = [part for window in self.several(lambda: self._named_window(block)) for part in window]
            block.window_clause = self.node("clause", start, parts)
        clauses = [block.from_clause, block.where, block.group, block.having, block.window_clause]
        block.args = [*block.distinct_on, *block.items, *filter(None, clauses)]
        block.end = self.end
        return block

    def _condition(self, keyword: str) -> Node | None:
        start = self.start
        return self.node("clause", start, [self.expression()]) if self.accept(keyword) else None

    def _item(self) -> Node:
        start = self.start
        if self.at("*") or (self.peek(1).symbol, self.peek(2).symbol) == (".", "*"):
            qualifier = None if self.at("*") else self.name()
            self.accept(".")
            self.expect("*")
            return self.node("item", start, [Name("star", start, self.end, qualifier=qualifier)])
        value = self.expression()
        return self.node("item", start, [value], self._alias() or "")

    def _alias(self) -> str | None:
        if self.accept("as"):
            return self.name(after_keyword=True)
        return self.name() if self.peek().is_name else None

    def _grouping(self, block: Block) -> list[Node]:
        if self.accept("(", ")"):
            block.grouping_sets = True
            return []
        if self.at("rollup", "(") or self.at("cube", "(") or self.at("grouping", "sets"):
            block.grouping_sets = True
            self.take()
            self.accept("sets")
            parts = self.bracketed(lambda: self.several(lambda: self._grouping(block)))
            return [key for part in parts for key in part]
        key = self.expression()
        return key.args if key.kind == "row" else [key]

    def _named_window(self, block: Block) -> list[Node]:
        name = self.name()
        self.expect("as")
        base, ordered, parts = self.bracketed(self.window)
        if ordered or base in block.ordered_windows:
            block.ordered_windows.add(name)
        return parts

    def _joins(self) -> list[Join]:
        joins = [Join("comma", self._source())]
        while True:
            if self.accept(","):
                joins.append(Join("comma", self._source()))
            elif self.accept("cross", "join"):
                joins.append(Join("inner", self._source()))
            elif self.peek().symbol in ("join", "inner", "left", "right", "full"):
                joins.append(self._qualified_join())
            else:
                return joins

    def _qualified_join(self) -> Join:
        side = self.accept_any("inner", "left", "right", "full")
        self.accept("outer")
        self.expect("join")
        join = Join("inner", self._source())
        for how in ("left", "right", "full"):
            join.how = how if side == how else join.how
        if self.accept("using"):
            join.using = self._names()
        else:
            self.expect("on")
            join.on = self.expression()
        return join

    def _source(self) -> Source:
        source = Source("table", self.start, self.start, lateral=self.accept("lateral"))
        ahead = 0
        while self.peek(ahead).symbol == "(":
            ahead += 1
        if ahead and self.at_select(ahead):
            source.kind, source.args = "derived", [self.bracketed(self.select)]
        elif ahead:
            source.kind, source.joins = "nested", self.bracketed(self._joins)
            source.args, source.end = _parts(source.joins), self.end
            return source
        elif self.peek().kind == "word" and self.peek(1).symbol == "(":
            source.kind, source.lateral, source.args = "function", True, [self.call(self.start)]
            source.name = source.args[0].name
        else:
            source.name = self.name()
            if self.accept("."):
                source.schema, source.name = source.name, self.name(after_keyword=True)
        source.alias = self._alias()
        source.column_aliases = self._names() if source.alias else []
        source.end = self.end
        return source


def _parts(joins: list[Join]) -> list[Node]:
    return [part for join in joins for part in (join.source, join.on) if part is not None]
