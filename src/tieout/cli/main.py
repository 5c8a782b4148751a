"""The commands, their arguments and their exit codes."""

import argparse
import importlib
import io
import sys
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from pathlib import Path

from tieout import interruption
from tieout.errors import InputError, TieoutError
from tieout.stage_names import STAGE_NAMES
from tieout.version import VERSION

# Per command: the module that has a function of its name, and its help.
_COMMANDS = {
    "run": ("running", "run a job and publish its output"),
    "demo": ("running", "simulate a register and two surveys, and run the whole process"),
    "init": ("inspecting", "write a commented job file for a data file"),
    "check": ("inspecting", "diagnose the rules and the data; changes nothing"),
    "compare": ("inspecting", "rank imputation methods on the job's own data"),
    "verify": ("auditing", "check a published folder again; exit 0 or 1"),
    "explain": ("inspecting", "tell what happened to one record"),
    "status": ("status", "list an output folder's periods, or its runs and the last one's stages"),
    "prune": ("inspecting", "remove old checkpoints"),
    "serve": ("serving", "start a Prefect server on loopback and run jobs on their schedules"),
    "deploy": ("serving", "register jobs with the server at PREFECT_API_URL"),
    "backfill": ("running", "run a range of past periods, in order"),
    "schema": ("inspecting", "print the JSON Schema of job files"),
}


def _count(text: str) -> int:
    if not text.isdecimal() or not int(text):
        raise argparse.ArgumentTypeError(f"'{text}' is not a whole number above zero")
    return int(text)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="tieout",
        description="Edit and impute survey data so that every record passes every rule.",
        epilog="Exit codes: 0 done, 1 the run or its gate failed, 2 bad input.",
    )
    parser.add_argument("--version", action="version", version=f"tieout {VERSION}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, (module, text) in _COMMANDS.items():
        commands.add_parser(name, help=text, description=text).set_defaults(module=module)

    def command(name: str, job: bool = False, out: str = "") -> Callable[..., object]:
        """Return a command's `add_argument`, after adding the job file and --out if asked."""
        add = commands.choices[name].add_argument
        if job:
            add("job", type=Path, help="the job file")
        if out:
            add("--out", type=Path, default=Path(out), help="default: %(default)s")
        return add

    add = command("run", job=True, out="out")
    add("--period", help="fills {period} in paths; the output goes to OUT/PERIOD")
    from_help = f"recompute from one of: {', '.join(STAGE_NAMES)}"
    add("--from", dest="from_stage", choices=STAGE_NAMES, metavar="STAGE", help=from_help)
    dask_help = "spread chunks over a local Dask cluster, or a scheduler's"
    add("--dask", nargs="?", const="local", metavar="ADDRESS", help=dask_help)
    add = command("demo", out="tieout-demo")
    add("--units", type=_count, default=5_000, help="in the register (default: %(default)s)")
    add = command("init", out="job.yaml")
    add("data", type=Path)
    add("--register", type=Path, help="to be mass-imputed from DATA as a survey")
    add = command("compare", job=True)
    add("--methods", nargs="+", default=[], metavar="METHOD", help="default: all")
    add("--repeats", type=_count, default=5, help="default: %(default)s")
    add("--records", type=_count, default=2_000, help="at most (default: %(default)s)")
    for add in (command("check", job=True), command("compare")):
        add("--period", help="fills {period} in paths")
    add = command("verify")
    add("out", type=Path, metavar="DIR")
    add("--job", type=Path, help="the job file, if it is no longer where it was")
    add = command("explain")
    add("out", type=Path, metavar="DIR")
    add("id", nargs="+", metavar="ID", help="a value for each id column")
    for add in (command("status"), command("prune")):
        add("out", type=Path, nargs="?", default=Path("out"), metavar="DIR", help="default: out")
    command("prune")("--keep", type=int, default=1, help="runs whose checkpoints stay (default: 1)")
    command("serve")("--port", type=_count, default=4200, help="default: %(default)s")
    command("deploy")("--pool", default="tieout", help="a process work pool (default: %(default)s)")
    notify_help = "whom to tell of a failed run or a late period"
    out_help = "default: out. Several jobs publish in OUT/NAME, unless each is given an --out"
    for add in (command("serve"), command("deploy")):
        add("jobs", type=Path, nargs="+", metavar="job", help="a job file")
        add("--out", type=Path, action="append", help=out_help)
        add("--name", help="of the deployment, in place of the job's")
        add("--replace", action="store_true", help="take the name over from another job file")
        add("--notify", metavar="URL_OR_BLOCK", help=notify_help)
        add("--test-alert", action="store_true", help="send a test alert, and stop if it fails")
    add = command("backfill", job=True, out="out")
    add("first", nargs="?", help="such as 2026-01")
    add("last", nargs="?")
    add("--stale", action="store_true", help="only those whose input or history has changed")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit code."""
    arguments = _parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a Windows console cannot show every name
        sys.stdout.reconfigure(errors="backslashreplace")
    # A server is given its time to shut down.
    serving = arguments.module == "serving"
    try:
        with nullcontext() if serving else interruption.prompt_interrupts(argv is None):
            module = importlib.import_module(f"tieout.cli.{arguments.module}")
            getattr(module, arguments.command)(arguments)
    except (TieoutError, OSError) as error:
        print(f"tieout: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        interruption.announce()
        return interruption.EXIT_CODE
    return 0
