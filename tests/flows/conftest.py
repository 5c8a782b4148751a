import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import pytest


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def client(server):
    from prefect.client.orchestration import get_client

    with get_client(sync_client=True) as found:
        yield found


@pytest.fixture
def littered(tmp_path):
    """A working folder whose modules would stop any process that imported from it."""
    (tmp_path / "work" / "tieout").mkdir(parents=True)
    for name in ("prefect", "pandas", "uvicorn", "distributed", "threading", "tieout/__init__"):
        (tmp_path / "work" / f"{name}.py").write_text("import os; os._exit(9)")
    return tmp_path / "work"


@pytest.fixture
def webhook():
    """A receiver on loopback, with the texts that it took. Set `status` to make it refuse them."""
    hook = SimpleNamespace(texts=[], status=200)

    class Receiver(BaseHTTPRequestHandler):
        def do_POST(self):
            text = json.loads(self.rfile.read(int(self.headers["Content-Length"])))["text"]
            hook.texts += [text] * (hook.status == 200)
            self.send_response(hook.status)
            self.end_headers()

        def log_message(self, *arguments):
            pass

    with HTTPServer(("127.0.0.1", 0), Receiver) as listener:
        threading.Thread(target=listener.serve_forever, daemon=True).start()
        hook.url = f"http://127.0.0.1:{listener.server_port}/secret"
        hook.told = lambda words: [text for text in hook.texts if words in text]
        yield hook
        listener.shutdown()
