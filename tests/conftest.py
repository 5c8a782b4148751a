import os
import shutil
import tempfile

import pytest
from hypothesis import HealthCheck, settings

from tests.support import EXAMPLE

# Prefect reads these on import. No test may reach a server or a profile of the user's.
for name in [name for name in os.environ if name.startswith("PREFECT_")]:
    del os.environ[name]
os.environ["PREFECT_HOME"] = tempfile.mkdtemp(prefix="tieout-prefect-")
os.environ["PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL"] = "CRITICAL"
os.environ["PREFECT_SERVER_SERVICES_SCHEDULER_LOOP_SECONDS"] = "2"

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.register_profile("long", settings.get_profile("seeded"), max_examples=1_500)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    for item in items:
        if {"server", "serve", "cluster", "postgresql", "database"} & set(item.fixturenames):
            item.add_marker(pytest.mark.server)


def pytest_sessionfinish():
    shutil.rmtree(os.environ["PREFECT_HOME"], ignore_errors=True)


@pytest.fixture(scope="session")
def server():
    """A real Prefect server on loopback; subprocesses find it through the environment."""
    from tests.support import free_port
    from tieout.flows.session import connected

    with connected(free_port()) as url:
        yield url


@pytest.fixture
def cli(capsys):
    """Run a command in this process; return its exit code and all that it printed."""
    from tieout.cli.main import main

    def call(*arguments):
        capsys.readouterr()
        code = main(list(map(str, arguments)))
        return code, "".join(capsys.readouterr())

    return call


@pytest.fixture
def shops(tmp_path):
    """The job file of a private copy of the example."""
    return shutil.copytree(EXAMPLE, tmp_path / "shops") / "job.yaml"
