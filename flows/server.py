"""A Prefect server on loopback, in a child process that ends when its parent does."""

import gc
import os
import runpy
import signal
import socket
import subprocess
import sys
import threading
import time
import urllib.request
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock

from tieout.errors import RunError
from tieout.tasks.children import in_empty_folder

_START_SECONDS = 300
_STOP_SECONDS = 5


def _free_port(wanted: int) -> int:
    with socket.socket() as probe:
        if os.name != "nt":
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind(("127.0.0.1", wanted))
        except (OSError, OverflowError):
            message = f"Port {wanted} is in use or not allowed. Choose another with --port."
            raise RunError(message) from None
        return int(probe.getsockname()[1])


def healthy(url: str) -> bool:
    """Does a server answer there? Unlike Prefect's client, this does not try again."""
    without_proxy = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with without_proxy.open(f"{url}/health", timeout=2):
            return True
    except OSError:
        return False


@contextmanager
def local_server(
    home: Path, port: int = 0, meanwhile: Callable[[], object] = lambda: None
) -> Iterator[str]:
    """Yield the API's address. With a port the server has its UI; else it is embedded."""
    embedded, port = not port, _free_port(port)
    url = f"http://127.0.0.1:{port}/api"
    settings = {
        "PREFECT_API_URL": url,
        "PREFECT_HOME": str(home.absolute()),
        "PREFECT_SERVER_CORS_ALLOWED_ORIGINS": url.removesuffix("/api"),
    }
    settings |= {"PREFECT_UI_ENABLED": "false"} if embedded else {"PREFECT_UI_API_URL": "/api"}
    home.mkdir(0o700, parents=True, exist_ok=True)
    with (home / "tieout-server.log").open("ab") as log:
        # Two servers must not create or migrate one database at the same time.
        starting = FileLock(home / "tieout-server.lock")
        starting.acquire()
        child = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, str(port), str(int(embedded))],
            env=os.environ | settings,
            stdin=subprocess.PIPE,
            stdout=log,
            stderr=log,
            start_new_session=True,
        )
        try:
            meanwhile()
            deadline = time.monotonic() + _START_SECONDS
            while not healthy(url):
                if child.poll() is not None or time.monotonic() > deadline:
                    raise RunError(f"The Prefect server did not start; see {log.name}.")
                time.sleep(0.05)
            starting.release()
            yield url
        finally:
            starting.release()
            assert child.stdin
            child.stdin.close()
            try:
                child.wait(15)
            except subprocess.TimeoutExpired:
                child.kill()


def _stop_with_parent() -> None:
    sys.stdin.read()  # returns when the parent closes the pipe, or is killed
    signal.raise_signal(signal.SIGTERM)
    time.sleep(_STOP_SECONDS)
    os._exit(0)


def _serve_embedded(port: int) -> None:
    """Serve the API alone, without its schedules and automations.

    Prefect's own temporary server outlives a killed run, and stops before it has all records.
    `prefect server start` would run the schedules and automations of the same database too.
    """
    gc.disable()  # its imports and routes make millions of objects, all of which last
    import uvicorn
    from prefect.server.api.server import create_app

    app = create_app(ephemeral=True, final=True)
    gc.freeze()
    gc.enable()
    uvicorn.run(app, host="127.0.0.1", port=port, log_level="error", timeout_graceful_shutdown=3)


def _serve(port: int, embedded: bool) -> None:
    # Tearing the interpreter down would keep the parent waiting for seconds.
    signal.signal(signal.SIGTERM, lambda *_: os._exit(0))
    threading.Thread(target=_stop_with_parent, daemon=True).start()
    with in_empty_folder():  # the database's migrations put the working folder on the path
        if embedded:
            _serve_embedded(port)
        else:
            sys.argv = ["prefect", "server", "start", "--host", "127.0.0.1", "--port", str(port)]
            runpy.run_module("prefect", run_name="__main__")


if __name__ == "__main__":
    _serve(int(sys.argv[1]), sys.argv[2] == "1")
