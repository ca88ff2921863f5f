"""What can be checked of the images, the compose file and the schedules without running a container."""

import re
import shlex
import time
from pathlib import Path

import click
import psycopg
import pytest
import yaml

from advisor.cli.main import cli
from advisor.postgres.server import Server, installed_binaries
from tests.support.cli import advisor

ROOT = Path(__file__).parents[2]
DOCKER = ROOT / "docker"
SERVICES = yaml.safe_load((DOCKER / "compose.yaml").read_text())["services"]
MANUAL = (ROOT / "docs/scheduling.md").read_text(encoding="utf-8")
PASSWORD = "it's a $ecret"


def instructions(dockerfile, name):
    return [line.split()[1:] for line in dockerfile.read_text().splitlines() if line.startswith(f"{name} ")]


def copied(dockerfile):
    copies = [words for words in instructions(dockerfile, "COPY") if not words[0].startswith("--from")]
    return {word for words in copies for word in words[:-1] if not word.startswith("--")}


def cron_job():
    return yaml.safe_load(re.search(r"```yaml\n(.*?)```", MANUAL, re.DOTALL)[1])


def test_the_image_does_not_run_as_root():
    [[user]] = instructions(DOCKER / "Dockerfile", "USER")
    assert int(user) > 0
    assert "user" not in SERVICES["advisor"]


def test_the_build_gets_every_file_that_it_copies_and_no_other():
    ignored = (DOCKER / "Dockerfile.dockerignore").read_text().split()
    assert ignored[0] == "*"
    assert copied(DOCKER / "Dockerfile") == {line[1:] for line in ignored if line.startswith("!")}
    assert all((ROOT / name).exists() for name in copied(DOCKER / "Dockerfile"))
    assert all((DOCKER / "postgres" / name).exists() for name in copied(DOCKER / "postgres/Dockerfile"))


def documented_commands():
    lines = re.findall(r"(?:^|/bin/|exec advisor )advisor ([a-z]+\b.*)$", MANUAL, re.MULTILINE)
    [container] = cron_job()["spec"]["jobTemplate"]["spec"]["template"]["spec"]["containers"]
    return [*map(shlex.split, lines), container["args"], SERVICES["advisor"]["command"]]


@pytest.mark.parametrize("arguments", documented_commands(), ids=" ".join)
def test_each_scheduled_command_is_one_that_the_advisor_accepts(arguments):
    name, *options = (str(DOCKER / "advisor.toml") if word.endswith(".toml") else word for word in arguments)
    with cli.get_command(click.Context(cli), name).make_context(name, options) as context:
        assert name != "run" or len(context.params["log"]) == 1


def test_the_composed_server_logs_what_the_composed_night_reads(monkeypatch):
    _, *flags = SERVICES["postgres"]["command"]
    settings = dict(flag.removeprefix("--").split("=", 1) for flag in flags)
    mounted = settings["log_directory"]
    assert f"logs:{mounted}" in SERVICES["postgres"]["volumes"]
    assert f"logs:{mounted}:ro" in SERVICES["advisor"]["volumes"]
    monkeypatch.setenv("OWNER_PASSWORD", PASSWORD)

    with Server(installed_binaries(), {**settings, "log_directory": "logs"}) as server:
        logs, script = server.data / "logs", server.folder / "init.sql"
        script.write_bytes((DOCKER / "postgres/init.sql").read_bytes())
        script.chmod(0o644)
        server.run("psql", "-X", "-v", "ON_ERROR_STOP=1", "-d", server.dsn(), "-f", script)
        server.run("psql", "-X", "-d", server.dsn(), "-c", "CREATE ROLE reader LOGIN")
        with psycopg.connect(server.dsn("app", "app_owner"), autocommit=True) as owner:
            owner.execute("CREATE TABLE items AS SELECT generate_series(1, 100000) AS id; ANALYZE items")
            owner.execute("GRANT SELECT ON items TO reader")
        with psycopg.connect(server.dsn("app", "reader"), autocommit=True) as reader:
            for number in range(20):
                reader.execute(f"SELECT * FROM items WHERE id = {number}")
        [log] = logs.iterdir()
        give_up = time.monotonic() + 60
        while "id = 19" not in log.read_text():  # the collector writes a moment later
            assert time.monotonic() < give_up
            time.sleep(0.05)
        assert log.stat().st_mode & 0o777 == 0o640
        assert "ecret" not in log.read_text()

        (server.data / "pg_hba.conf").write_text("local all all scram-sha-256\n")
        server.stop()
        server.start()
        environment = {**SERVICES["advisor"]["environment"], "PGHOST": str(server.folder)}
        for name, value in {**environment, "PGPORT": "5432", "PGPASSWORD": PASSWORD}.items():
            monkeypatch.setenv(name, value)
        here = {mounted: logs, "/etc/advisor.toml": DOCKER / "advisor.toml"}
        night = advisor(*(here.get(word, word) for word in SERVICES["advisor"]["command"]))
        assert "index on public.items (id)" in night.stdout
        assert "ecret" not in night.stdout + night.stderr
        advisor("status")
