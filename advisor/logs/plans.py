"""Finds the statement and its parameters in a plan that auto_explain logged, in any of its formats."""

import json
import re

_JSON_STRING = rb'"((?>[^"\\]*(?:\\.[^"\\]*)*))"'
_PLAN_ROOT = re.compile(rb"\n(?:Query Parameters: (\$1 = .*)|[A-Z].*  \(cost=\d+\.\d\d\.\.)")


def planned_statement(plan: bytes) -> tuple[bytes, bytes]:
    """The query's text and its parameters; both empty if the plan has none."""
    plan = plan.lstrip()
    if plan.startswith(b"<"):
        return _from_xml(plan, b"Query-Text"), _from_xml(plan, b"Query-Parameters")
    text = plan.removeprefix(b"Query Text: ")
    if plan.startswith(b"{") or text.startswith(b'"'):
        return _from_json(plan, b"Query Text"), _from_json(plan, b"Query Parameters")
    root = _PLAN_ROOT.search(text)
    return (text[: root.start()], root[1] or b"") if root and text is not plan else (b"", b"")


def _from_json(plan: bytes, key: bytes) -> bytes:
    found = re.search(rb'(?m)^ *"?%s"?: %s' % (key, _JSON_STRING), plan)
    try:
        value: str = json.loads(f'"{found[1].decode("latin-1")}"', strict=False) if found else ""
        return value.encode("latin-1")
    except ValueError:
        return b""


def _from_xml(plan: bytes, tag: bytes) -> bytes:
    text = plan.partition(b"<%s>" % tag)[2].partition(b"</%s>" % tag)[0]
    for entity, character in ((b"&lt;", b"<"), (b"&gt;", b">"), (b"&#x0d;", b"\r"), (b"&amp;", b"&")):
        text = text.replace(entity, character)
    return text
