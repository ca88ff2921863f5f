"""Works out the `log_line_prefix` from the lines that it produced."""

import re
from collections import Counter
from collections.abc import Sequence

from advisor.logs.clock import STAMP_PATTERN
from advisor.logs.prefixes import LEVEL_PATTERN, Layout, layout_of

_SAMPLE_LINES = 120
_CANDIDATES = 4
_MAX_PREFIX_BYTES = 600
_MAX_FREE_FIELDS = 6  # each multiplies the work on a line that does not match

RECORD_LINE = re.compile(rb"(.{0,%d}?)(?:%s):  " % (_MAX_PREFIX_BYTES, LEVEL_PATTERN))
_KNOWN_LEVEL = re.compile(rb"(.{0,%d}?)(?:LOG|ERROR|DETAIL|STATEMENT):  " % _MAX_PREFIX_BYTES)
_BY_A_CLIENT = re.compile(rb":  (?:\w{5}: )?(?:duration: |statement: |execute )")
_CONNECTED = re.compile(rb":  connection authorized: user=(.*?) database=")

_KEYS = {
    **dict.fromkeys(("user", "usr", "username", "user_name", "usename", "role", "u"), "%u"),
    **dict.fromkeys(("db", "database", "dbname", "db_name", "database_name", "datname", "d"), "%d"),
    **dict.fromkeys(("app", "application", "application_name", "appname", "app_name", "a"), "%a"),
    **dict.fromkeys(("client", "host", "remote", "connection_source", "h", "r"), "%r"),
    **dict.fromkeys(("pid", "process", "proc", "p"), "%p"),
    **dict.fromkeys(("session", "session_id", "sess"), "%c"),
}
_KEY = re.compile(
    rf"(?<![\w@.])(?:([A-Za-z_]+)(?: = |=)|({'|'.join(key for key in _KEYS if len(key) > 1)}): ?)", re.I
)
_USER_AT_DATABASE = re.compile(r"user=[^=]*@\w+(?![\w.@-])")  # and not a mail address
_CLOSERS = {'"': '"', "'": "'", "[": "]", "(": ")", "{": "}", "<": ">"}
_ADDRESS = (
    r"\[local\]|(?:\d+(?:\.\d+){3}|localhost|::1|(?<![\w:])[0-9a-f]{1,4}(?::[0-9a-f]{0,4}){2,7}(?=[( ]))"
    r"(?:\(\d+\))?(?![\w@])|\w[\w.-]*\(\d+\)"
)
_WORD = r"(?:\[unknown\]|[^\s\[\](){}<>:,;|\"'@=/%]+(?<![-.]))"
_NAME = rf"(?![-.]){_WORD}(?:[ @']{_WORD})*"
_APPLICATIONS = r"psql|pgbench|pg_dump|PostgreSQL JDBC Driver|\[unknown\]"
_COMMAND_TAGS = (
    r"idle in transaction|idle|authentication|SELECT|INSERT|UPDATE|DELETE|BEGIN|COMMIT|PARSE|BIND|SET"
)
_PIECE = re.compile(
    rf"(?P<m>{STAMP_PATTERN})|(?P<n>\b\d{{10}}\.\d{{3}}\b)|(?P<c>\b[0-9a-f]{{8}}\.[0-9a-f]{{1,8}}\b)"
    rf"|(?P<r>{_ADDRESS})|(?P<v>\b\d+/\d+\b)|(?P<line>\b\d+-\d+\b(?!@))|(?P<e>\b(?:00000|\d\d[A-Z]\d\d)\b)"
    rf"|(?P<x>(?:(?<![\w\])])-)?\d+(?![\w@.]))|(?P<a>(?:{_APPLICATIONS})(?= ))"
    rf"|(?P<i>(?:{_COMMAND_TAGS})(?= ))|(?P<backend>client backend)"
    rf"|(?P<user_at_host>{_NAME}@(?:{_ADDRESS})(?P<then_database>/{_WORD})?)"
    rf"|(?P<who>{_NAME}@{_WORD})|(?P<b>(?![-.]){_WORD})|(?P<percent>%)"
)
# Prefixes in wide use whose fields have no labels, and RDS's, where an IPv6 address hides the colons.
_WELL_KNOWN = (
    (re.compile(r"%[mt]:.*@.*:\[%p\]:"), "%m:%r:%u@%d:[%p]:"),
    (re.compile(r"%[mt] \[%p\]: \[%l-%l\] %c %x .* %r "), "%m [%p]: [%l-%l] %c %x %d %u %a %h "),
)


def guess_layout(lines: Sequence[bytes]) -> Layout | None:
    """The layout that fits most of `lines`, or None if none of them is a record."""
    heads = [line[: _MAX_PREFIX_BYTES + 120] for line in lines if b":  " in line]
    heads = [line for line in heads if not line.startswith((b"\t", b"\0"))]
    users = {found[1].decode("latin-1") for line in heads if (found := _CONNECTED.search(line))}
    heads = [line for line in heads if _BY_A_CLIENT.search(line)] or heads
    sample = heads[:: len(heads) // _SAMPLE_LINES + 1]
    votes = Counter(prefix for line in sample if (prefix := _prefix_of(line, users)) is not None)
    ranked = sorted(votes, key=lambda prefix: (-votes[prefix], -_knowledge(prefix)))
    layouts = [layout_of(prefix) for prefix in ranked[:_CANDIDATES]]
    matches = {layout: sum(layout.pattern.match(line) is not None for line in sample) for layout in layouts}
    # A vague layout fits every line, so the one that tells most wins among those that fit enough.
    fitting = [layout for layout in layouts if matches[layout] >= max(1, matches[layouts[0]])]
    return max(
        fitting,
        key=lambda layout: (_knowledge(layout.prefix), matches[layout], len(layout.escapes)),
        default=None,
    )


def _knowledge(prefix: str) -> int:
    return sum(bool(re.search(f"%1?[{letters}]", prefix)) for letters in ("mnt", "pc", "u", "d"))


def _prefix_of(line: bytes, users: set[str]) -> str | None:
    found = RECORD_LINE.match(line)
    if found is None:
        return None
    known = _KNOWN_LEVEL.match(line, 0, found.end())
    head = (known or found)[1].decode("latin-1")
    first, *labelled = _KEY.split(head)
    prefix = _unlabelled(first, users)
    labels = _KEY.finditer(head)
    for label, value, before in zip(labels, labelled[2::3], [first, *labelled[2::3]], strict=False):
        escape = _KEYS.get((label[1] or label[2]).lower())
        if escape in ("%u", "%d") and escape in prefix:
            return None  # one of the two stands in an application name
        prefix += label[0] + _labelled(escape, value, before[-1:], users)
    if "%d" not in prefix and _USER_AT_DATABASE.search(head):
        prefix = prefix.replace("%u", "%u@%d")
    prefix = _with_pid(re.sub(r"%[ab](?: +%[ab])+", "%a", prefix))
    for pattern, well_known in _WELL_KNOWN:
        if pattern.fullmatch(prefix):
            return well_known
    if len(re.findall("%[abir]", prefix)) > _MAX_FREE_FIELDS or not prefix.isascii():
        return None
    if "  " in prefix:  # fields are padded to a width
        prefix = re.sub("%(?=[a-zA-Z])", "%1", re.sub(r"(?<=%\w) +(?=[]@:,])|(?<=[ \[]) +", "", prefix))
    # Background processes may leave out the session's fields. Their messages must not pose as those.
    return re.sub(r"^((?:(?!%1?[udabir]).)* )(?=[^ ]*%1?[udabir])", r"\1%q", prefix)


def _labelled(escape: str | None, value: str, before: str, users: set[str]) -> str:
    """The prefix for the text between one label and the next: its value, and whatever follows that."""
    opener = value[:1] if value[:1] in "\"'" else ""
    closer = _CLOSERS.get(opener or before)
    value = value[len(opener) :]
    if re.match(STAMP_PATTERN, value):
        return opener + _unlabelled(value, users)
    atoms = r"\[unknown\]|\[local\]|\(\d+\)|"
    if closer and closer in value:
        extent = rf"(?:{atoms}[^{re.escape(closer)}])*"
    elif escape == "%a":
        extent = r"\[unknown\]|.*?(?=[ ,;:|\[\])>]*$)"
    else:
        # A space goes on with a user's name, unless a number, a bracket or the like follows it.
        space = rf"| (?=[^ 0-9[(:|>-])(?!(?:{_APPLICATIONS}|{_COMMAND_TAGS}) )" if escape == "%u" else ""
        extent = rf"(?:{atoms}[^ ,;:|\[\]()>]|:(?=[\w:]){space})*(?<![-/])"
    own = re.match(extent, value, re.DOTALL)
    assert own
    return opener + (escape or "%b") + _unlabelled(value[own.end() :], users)


def _unlabelled(text: str, users: set[str]) -> str:
    def escape(piece: re.Match[str]) -> str:
        if piece["who"]:
            name = piece[0].rpartition("@")[0]
            after_application = name not in users and any(name.endswith(f" {user}") for user in users)
            return "%a %u@%d" if after_application else "%u@%d"
        if piece["user_at_host"]:
            return "%u@%r/%d" if piece["then_database"] else "%u@%r"
        if piece["line"]:  # [%l-1] or [%p-%l]
            return "%l-%l" if piece[0].endswith("-1") else "%x-%l"
        if piece["m"] and "." not in piece[0]:  # may be the session's start, so %m goes first
            return "%t"
        return {"percent": "%%", "backend": "%b"}.get(piece.lastgroup or "", f"%{piece.lastgroup}")

    return _PIECE.sub(escape, text)


def _with_pid(prefix: str) -> str:
    """Take the first number in brackets for the process, or else the first before any session id."""
    if "%p" in prefix:
        return prefix
    bracketed, found = re.subn(r"(\[ *)%x( *\]|-%l)", r"\1%p\2", prefix, count=1)
    return bracketed if found else re.sub(r"^([^%]*(?:%[^cx][^%]*)*)%x", r"\1%p", prefix)
