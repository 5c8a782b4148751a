"""Making Ctrl-C stop a command within seconds, whichever thread is at work."""

from __future__ import annotations

import os
import signal
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

EXIT_CODE = 130
MESSAGE = "tieout: interrupted. Finished stages are kept for the next run."
_GRACE_SECONDS = 4
_requested = threading.Event()


def check() -> None:
    """Raise KeyboardInterrupt after Ctrl-C. Python itself does so in the main thread only."""
    if _requested.is_set():
        raise KeyboardInterrupt


@contextmanager
def prompt_interrupts() -> Iterator[None]:
    """Tell all threads of Ctrl-C, and end the process if they have not stopped after a grace.

    Checkpoints and publication survive a kill at any moment, so that loses no finished work.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    receiver, sender = socket.socketpair()
    sender.setblocking(False)
    ended = threading.Event()

    def watch() -> None:
        with receiver:
            while signals := receiver.recv(64):
                if signal.SIGINT in signals:
                    _requested.set()
                    if not ended.wait(_GRACE_SECONDS):
                        print(MESSAGE, file=sys.stderr, flush=True)
                        os._exit(EXIT_CODE)

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    before = signal.set_wakeup_fd(sender.fileno())  # written to even while a kernel runs
    try:
        yield
    finally:
        signal.set_wakeup_fd(before)
        ended.set()
        sender.close()
        watcher.join()
        _requested.clear()
