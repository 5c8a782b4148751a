import os
import secrets
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest
import sqlalchemy as sa

from tests.support import eventually, free_port

USER, PASSWORD = "office_user", "pass-w0rd-never-shown"


def _programs():
    found = [shutil.which("initdb"), *sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))]
    if not any(found):
        required = os.environ.get("TIEOUT_TEST_POSTGRESQL") == "required"
        (pytest.fail if required else pytest.skip)("PostgreSQL is not installed")
    return Path(next(filter(None, found))).resolve().parent


def _answers(engine):
    try:
        engine.connect().close()
    except sa.exc.OperationalError:
        return False
    return True


@pytest.fixture(scope="session")
def cluster():
    """An engine on a PostgreSQL server of the tests' own, on loopback."""
    programs, port = _programs(), free_port()
    owner = {"user": "nobody"} if os.name != "nt" and os.getuid() == 0 else {}  # it refuses root
    with tempfile.TemporaryDirectory(prefix="tieout-postgresql-") as folder:
        Path(folder, "password").write_text(PASSWORD)
        if owner:
            shutil.chown(folder, "nobody")
        quiet = {"cwd": folder, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL} | owner
        start = [programs / "initdb", "data", "-U", USER, "--pwfile=password", "-N"]
        subprocess.run(
            [*start, "-A", "scram-sha-256", "-E", "UTF8", "--no-locale"], check=True, **quiet
        )
        serve = [
            programs / "postgres",
            "-D",
            "data",
            "-h",
            "127.0.0.1",
            "-p",
            str(port),
            "-k",
            "",
            "-F",
        ]
        with subprocess.Popen(serve, **quiet) as server:
            try:
                url = f"postgresql+psycopg://{USER}:{PASSWORD}@127.0.0.1:{port}/postgres"
                engine = sa.create_engine(url, poolclass=sa.NullPool, isolation_level="AUTOCOMMIT")
                eventually(lambda: _answers(engine), 60)
                yield engine
            finally:
                server.terminate()


def _in_use(url, monkeypatch):
    plain = url.set(drivername=url.get_backend_name())
    monkeypatch.setenv("SURVEY_DB", plain.render_as_string(hide_password=False))
    return sa.create_engine(url, poolclass=sa.NullPool)


@pytest.fixture
def postgresql(cluster, monkeypatch):
    """An engine on an empty database, whose address is in SURVEY_DB."""
    name = f"returns_{secrets.token_hex(4)}"
    with cluster.connect() as connection:
        connection.exec_driver_sql(f"CREATE DATABASE {name}")
    return _in_use(cluster.url.set(database=name), monkeypatch)


@pytest.fixture
def sqlite(tmp_path, monkeypatch):
    return _in_use(sa.URL.create("sqlite", database=str(tmp_path / "returns.db")), monkeypatch)


@pytest.fixture(params=["sqlite", "postgresql"])
def database(request):
    return request.getfixturevalue(request.param)
