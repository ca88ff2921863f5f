import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from hatchling.builders.wheel import WheelBuilder

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def unpacked(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    [wheel] = WheelBuilder(str(ROOT)).build(directory=str(folder), versions=["standard"])
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(folder / "site")
    return folder / "site"


def files(folder):
    found = (path for path in folder.rglob("*") if path.is_file() and "__pycache__" not in path.parts)
    return {path.relative_to(folder).as_posix() for path in found}


def test_the_wheel_holds_the_sql_the_templates_and_the_astronomy_workload(unpacked):
    assert files(unpacked / "advisor") == files(ROOT / "advisor") | {f"_sql/{n}" for n in files(ROOT / "sql")}
    assert files(unpacked / "astro_workload") == files(ROOT / "astro_workload")
    assert "measured.json" in files(unpacked / "astro_workload")
    assert files(unpacked / "advisor/reports/templates")


def test_the_installed_package_finds_its_own_sql(unpacked):
    script = (
        "import astro_workload.summary, advisor.sql_files as s; print(s.SQL_FOLDER, s.migrations()[0][0])"
    )
    found = subprocess.run([sys.executable, "-Bc", script], cwd=unpacked, capture_output=True, text=True)
    assert found.stdout.split() == [str(unpacked / "advisor/_sql"), "1"], found.stderr
