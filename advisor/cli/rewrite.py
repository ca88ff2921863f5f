import codecs
import sys

import click

from advisor.cli.options import config_option, dsn_option, format_option, print_json, warn
from advisor.errors import InputError
from advisor.settings import Settings

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (b"", "utf-8"),
)


@click.command("rewrite")
@dsn_option
@config_option
@format_option()
def command(dsn: str, settings: Settings, output: str) -> None:
    """Put the SQL on stdin onto the views that you hold, and print it.

    Whatever is not rewritten comes out byte for byte.
    """
    from advisor.postgres.database import connect
    from advisor.views.scripts import rewrite_script

    given = sys.stdin.buffer.read()
    mark, encoding = next(pair for pair in _BYTE_ORDER_MARKS if given.startswith(pair[0]))
    try:
        # Bytes of another code page pass through untouched.
        script = given[len(mark) :].decode(encoding, "surrogateescape")
    except UnicodeError:
        raise InputError(f"The input begins as {encoding.upper()} but is not. Save it as UTF-8.") from None
    if "\0" in script:
        raise InputError("The input has NUL bytes: it is no SQL, or UTF-16 without a mark. Save it as UTF-8.")
    with connect(dsn) as connection:
        result = rewrite_script(connection, script, settings.locks.timeout_seconds)
    if result.stopped_at:
        warn(
            f"Line {result.stopped_at} may change what names mean, so the statements after it are unchanged."
        )
    if output == "json":
        print_json({"sql": result.text, "rewritten": result.statements})
    else:
        click.echo(mark + result.text.encode(encoding, "surrogateescape"), nl=False)
