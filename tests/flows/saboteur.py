"""Run the command line and kill it when it is about to finish a stage: `saboteur.py STAGE ARGS`."""

import os
import signal
import sys

from tieout.cli.main import main
from tieout.engine.folder import checkpoints
from tieout.output.folder import publication

KILL = getattr(signal, "SIGKILL", signal.SIGTERM)
stage, intact = sys.argv[1], checkpoints.checkpointed


def dying(run, name, *work):
    """Die when the stage has written its files, and not yet their manifest."""
    if name == stage != "publish":
        checkpoints.write_json = lambda *_: os.kill(os.getpid(), KILL)
    return intact(run, name, *work)


checkpoints.checkpointed = dying
publication._can_link = lambda scratch: os.kill(os.getpid(), KILL)
main(sys.argv[2:])
