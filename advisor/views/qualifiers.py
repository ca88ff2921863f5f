"""Shortens `schema.table.column`, which SQLAlchemy writes, to `table.column`."""

from advisor.views.grammar.tokens import tokenize


def without_column_schemas(text: str) -> str:
    """Only where the table's name never stands without that schema, so that it can mean nothing else."""
    if text.count(".") < 3:
        return text
    tokens = list(tokenize(text))
    symbols = [token.symbol for token in tokens] + [""] * 4
    schemas: dict[str, set[str | None]] = {}  # for each name, what stands before it and a dot
    sources = set()
    columns = []
    for at, token in enumerate(tokens):
        if token.kind in ("word", "quoted"):
            is_second = at >= 2 and symbols[at - 1] == "." and symbols[at - 3] != "."
            schemas.setdefault(token.value, set()).add(tokens[at - 2].value if is_second else None)
            if is_second and symbols[at + 1] != ".":
                sources.add(token.value)
            elif is_second and symbols[at + 3] not in (".", "("):
                columns.append(at)
    for at in reversed(columns):
        if tokens[at].value in sources and tokens[at].is_name and len(schemas[tokens[at].value]) == 1:
            start = tokens[at - 2].start
            text = text[:start] + " " * (not text[start - 1].isspace()) + text[tokens[at].start :]
    return text
