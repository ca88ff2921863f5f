"""Imports run the way that the data does."""

import ast
import subprocess
import sys
from pathlib import Path

import advisor

PACKAGE = Path(advisor.__file__).parent
BASE = {"errors", "text", "settings", "settings_file", "sql_files"}
# Each part may import those that it lists, and whatever they may.
BUILDS_ON = {
    **dict.fromkeys(BASE, BASE),
    "mechanisms": set(),
    "games": {"mechanisms", *BASE},
    "simulation": {"mechanisms", *BASE},
    "logs": BASE,
    "workload": {"logs"},
    "postgres": {"workload"},
    "optimizations": {"postgres"},
    "indexes": {"optimizations"},
    "views": {"optimizations"},
    "client": {"views"},
    "valuation": {"optimizations", "mechanisms"},
    "market": {"valuation", "indexes", "views"},
    "reports": {"market", "games", "simulation"},
    "cli": {"reports", "client", "astro_workload"},
    "__main__": {"cli"},
    "__init__": set(),
}


def allowed(part):
    found, waiting = set(), [part]
    while waiting:
        if (next_part := waiting.pop()) not in found:
            found.add(next_part)
            waiting += BUILDS_ON.get(next_part, ())
    return found


def imported_parts(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        for top, *rest in (name.split(".") for name in names):
            if top in ("advisor", "astro_workload"):
                yield rest[0] if top == "advisor" and rest else top


def sources():
    return [(path.relative_to(PACKAGE).parts[0].removesuffix(".py"), path) for path in PACKAGE.rglob("*.py")]


def test_imports_run_one_way():
    assert {part for part, _ in sources()} == BUILDS_ON.keys()
    wrong = [
        (path, each) for part, path in sources() for each in imported_parts(path) if each not in allowed(part)
    ]
    assert wrong == []


def test_the_market_meets_the_kinds_in_one_place():
    knowing = {
        path.name
        for part, path in sources()
        if part == "market" and {"indexes", "views"} & set(imported_parts(path))
    }
    assert knowing == {"kinds.py"}


def test_help_loads_no_heavy_library():
    script = "import sys; from advisor.cli.main import execute; execute(['--help']); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert "uninstall" in loaded
    assert not {"pandas", "matplotlib", "numpy", "sqlglot", "psycopg", "jinja2"} & set(loaded.split())
