"""Making Ctrl-C stop a command within seconds, whichever thread is at work."""

import os
import signal
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

EXIT_CODE = 130
_GRACE_SECONDS = 4
_requested = threading.Event()


@cache
def announce() -> None:
    """Tell the user, once."""
    print("tieout: interrupted. Finished stages are kept for the next run.", file=sys.stderr)


def check() -> None:
    """Raise KeyboardInterrupt after Ctrl-C. Python itself does so in the main thread only."""
    if _requested.is_set():
        raise KeyboardInterrupt


@contextmanager
def prompt_interrupts(whole_program: bool) -> Iterator[None]:
    """Tell all threads of Ctrl-C, and end the process if it has not ended after a grace.

    Checkpoints and publication survive a kill at any moment, so that loses no finished work.
    Unless the block is the `whole_program`, the process lives on if the block ends in time.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    receiver, sender = socket.socketpair()
    sender.setblocking(False)
    released = threading.Event()

    def watch() -> None:
        with receiver:
            while signals := receiver.recv(64):
                if signal.SIGINT in signals:
                    _requested.set()
                    # This also cuts short Prefect's attempts, at exit, to reach a stopped server.
                    if not released.wait(_GRACE_SECONDS):
                        announce()
                        os._exit(EXIT_CODE)

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    before = signal.set_wakeup_fd(sender.fileno())  # written to even while a kernel runs
    try:
        yield
    finally:
        signal.set_wakeup_fd(before)
        sender.close()
        if not whole_program:
            released.set()
            watcher.join()
            _requested.clear()
