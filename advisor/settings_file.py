"""Reads `advisor.toml`, and refuses what is wrong or misspelt."""

import codecs
import re
import tomllib
from dataclasses import fields
from decimal import Decimal
from difflib import get_close_matches
from pathlib import Path
from typing import Any, Literal, get_args, get_origin, get_type_hints

from advisor.errors import InputError
from advisor.settings import Account, Settings

DEFAULT_PATH = Path("advisor.toml")
_MAX_BYTES = 4 << 20
_MAX_NUMBER = 1_000_000
_AMOUNT = re.compile(r"[0-9]{1,15}(\.[0-9]{1,15})?")
_SECTIONS = get_type_hints(Settings)


def load_settings(path: Path | None = None) -> Settings:
    """The settings in `path`. With no path: those in `advisor.toml`, or the defaults without that file."""
    if path is None and not DEFAULT_PATH.exists():
        return Settings()
    path = path or DEFAULT_PATH
    try:
        return _settings(tomllib.loads(_read(path), parse_float=Decimal))
    except OSError as error:
        raise InputError(f"Cannot read the settings in {path}: {error.strerror}. Check --config.") from None
    except UnicodeError:
        raise InputError(f"{path} is not UTF-8 text. Save it as UTF-8.") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f'{path} is not valid TOML: {error}. Write each setting as name = "value", in straight quotes.'
        ) from None
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


def _read(path: Path) -> str:
    with path.open("rb") as file:
        data = file.read(_MAX_BYTES + 1)
    if len(data) > _MAX_BYTES:
        raise ValueError(f"it is larger than the limit of {_MAX_BYTES >> 20} MB. Is it the right file?")
    utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return re.sub(r"\r\n?", "\n", data.decode("utf-16" if utf16 else "utf-8-sig"))


def _settings(document: dict[str, Any]) -> Settings:
    sections: dict[str, Any] = {}
    for name, values in document.items():
        if name not in _SECTIONS:
            raise ValueError(f'there is no section "{name}". {_hint(name, list(_SECTIONS))}')
        sections[name] = _accounts(values) if name == "accounts" else _section(name, _SECTIONS[name], values)
    settings = Settings(**sections)
    if not settings.prices.compute_per_hour:
        raise ValueError(
            "prices.compute_per_hour is 0, so nothing would be worth building. Give a price above 0."
        )
    if not re.fullmatch("[A-Z]{3}", settings.prices.currency):
        raise ValueError(f'prices.currency is "{settings.prices.currency}". Give an ISO code, such as "USD".')
    return settings


def _accounts(values: object) -> dict[str, Account]:
    if not isinstance(values, dict):
        raise ValueError("accounts must be sections. Write each under a line [accounts.NAME].")
    accounts = {name: _section(f"accounts.{name}", Account, each) for name, each in values.items()}
    payers: dict[str, str] = {}
    for name, account in accounts.items():
        if not account.roles:
            raise ValueError(f'[accounts.{name}] has no roles. Add roles = ["ROLE", ...].')
        for role in account.roles:
            if payers.setdefault(role, name) != name:
                raise ValueError(
                    f'role "{role}" is in the accounts "{payers[role]}" and "{name}". Keep it in only one.'
                )
    return accounts


def _section(name: str, section: Any, values: object) -> Any:
    if not isinstance(values, dict):
        raise ValueError(f"{name} must be a section. Write its settings under a line [{name}].")
    types = get_type_hints(section)
    for key in values:
        if key not in types:
            raise ValueError(f'[{name}] has no setting "{key}". {_hint(key, list(types))}')
    return section(**{key: _value(f"{name}.{key}", types[key], value) for key, value in values.items()})


def _hint(key: str, known: list[str]) -> str:
    for name, section in _SECTIONS.items():
        if name != "accounts" and key in {field.name for field in fields(section)}:
            return f"That setting belongs under [{name}]."
    close = get_close_matches(key.lower(), known, n=1)
    return f'Did you mean "{close[0]}"?' if close else f"Use one of: {', '.join(known)}."


def _value(name: str, wanted: Any, value: object) -> object:
    is_number = isinstance(value, int | Decimal) and not isinstance(value, bool)
    if get_origin(wanted) is Literal:
        if value in get_args(wanted):
            return value
        needed = " or ".join(f'"{choice}"' for choice in get_args(wanted))
    elif get_origin(wanted) is tuple:
        if isinstance(value, list) and all(isinstance(each, str) and each for each in value):
            return tuple(value)
        needed = 'a list of names, such as ["finance"]'
    elif wanted is str:
        if isinstance(value, str):
            return value
        needed = "text in quotes"
    elif wanted in (int, float):
        if is_number and 0 < (number := float(str(value))) <= _MAX_NUMBER and wanted(number) == number:
            return wanted(number)
        needed = (
            f"a {'whole ' if wanted is int else ''}number above 0 and up to {_MAX_NUMBER}, without quotes"
        )
    else:
        if (is_number or isinstance(value, str)) and _AMOUNT.fullmatch(amount := str(value).strip()):
            return Decimal(amount)
        needed = (
            'an amount such as "1.50": not negative, with up to 15 digits on each side of a decimal point'
        )
    found = f'"{value}"' if isinstance(value, str) else value
    raise ValueError(f"{name} is {found}, but must be {needed}.")
