"""The commands, their arguments and their exit codes."""

import argparse
import importlib
import io
import sys
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path

from tieout import interruption
from tieout.errors import InputError, TieoutError
from tieout.stage_names import STAGE_NAMES
from tieout.version import VERSION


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

    def command(
        name: str, module: str, text: str, job: bool = False, out: str = ""
    ) -> argparse.ArgumentParser:
        added = commands.add_parser(name, help=text, description=text)
        added.set_defaults(module=module)
        if job:
            added.add_argument("job", type=Path, help="the job file")
        if out:
            added.add_argument("--out", type=Path, default=Path(out), help="default: %(default)s")
        return added

    run = command("run", "running", "run a job and publish its output", job=True, out="out")
    run.add_argument("--period", help="fills {period} in paths; the output goes to OUT/PERIOD")
    run.add_argument(
        "--from",
        dest="from_stage",
        choices=STAGE_NAMES,
        metavar="STAGE",
        help=f"recompute from one of: {', '.join(STAGE_NAMES)}",
    )
    run.add_argument(
        "--dask",
        nargs="?",
        const="local",
        metavar="ADDRESS",
        help="spread chunks over a local Dask cluster, or a scheduler's",
    )
    demo = command(
        "demo",
        "running",
        "simulate a register and two surveys, and run the whole process",
        out="tieout-demo",
    )
    demo.add_argument(
        "--units", type=_count, default=5_000, help="in the register (default: %(default)s)"
    )
    init = command(
        "init", "inspecting", "write a commented job file for a data file", out="job.yaml"
    )
    init.add_argument("data", type=Path)
    init.add_argument("--register", type=Path, help="to be mass-imputed from DATA as a survey")
    check = command(
        "check", "inspecting", "diagnose the rules and the data; changes nothing", job=True
    )
    compare = command(
        "compare", "inspecting", "rank imputation methods on the job's own data", job=True
    )
    compare.add_argument("--methods", nargs="+", default=[], metavar="METHOD", help="default: all")
    compare.add_argument("--repeats", type=_count, default=5, help="default: %(default)s")
    compare.add_argument(
        "--records", type=_count, default=2_000, help="at most (default: %(default)s)"
    )
    for each in (check, compare):
        each.add_argument("--period", help="fills {period} in paths")
    verify = command("verify", "auditing", "check a published folder again; exit 0 or 1")
    verify.add_argument("out", type=Path, metavar="DIR")
    verify.add_argument("--job", type=Path, help="the job file, if it is no longer where it was")
    explain = command("explain", "inspecting", "tell what happened to one record")
    status = command(
        "status", "status", "list an output folder's periods, or its runs and the last one's stages"
    )
    prune = command("prune", "inspecting", "remove old checkpoints")
    explain.add_argument("out", type=Path, metavar="DIR")
    explain.add_argument("id", nargs="+", metavar="ID", help="a value for each id column")
    for each in (status, prune):
        each.add_argument(
            "out", type=Path, nargs="?", default=Path("out"), metavar="DIR", help="default: out"
        )
    prune.add_argument(
        "--keep", type=int, default=1, help="runs whose checkpoints stay (default: 1)"
    )
    serve = command(
        "serve", "serving", "start a Prefect server on loopback and run jobs on their schedules"
    )
    serve.add_argument("--port", type=_count, default=4200, help="default: %(default)s")
    deploy = command("deploy", "serving", "register jobs with the server at PREFECT_API_URL")
    deploy.add_argument(
        "--pool", default="tieout", help="a process work pool (default: %(default)s)"
    )
    for each in (serve, deploy):
        each.add_argument("jobs", type=Path, nargs="+", metavar="job", help="a job file")
        each.add_argument(
            "--out",
            type=Path,
            action="append",
            help="default: out. Several jobs publish in OUT/NAME, unless each is given an --out",
        )
        each.add_argument("--name", help="of the deployment, in place of the job's")
        each.add_argument(
            "--replace", action="store_true", help="take the name over from another job file"
        )
        each.add_argument(
            "--notify", metavar="URL_OR_BLOCK", help="whom to tell of a failed run or a late period"
        )
        each.add_argument(
            "--test-alert", action="store_true", help="send a test alert, and stop if it fails"
        )
    backfill = command(
        "backfill", "running", "run a range of past periods, in order", job=True, out="out"
    )
    backfill.add_argument("first", nargs="?", help="such as 2026-01")
    backfill.add_argument("last", nargs="?")
    backfill.add_argument(
        "--stale", action="store_true", help="only those whose input or history has changed"
    )
    command("schema", "inspecting", "print the JSON Schema of job files")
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
    except TieoutError as error:
        print(f"tieout: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except OSError as error:
        print(f"tieout: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        interruption.announce()
        return interruption.EXIT_CODE
    return 0
