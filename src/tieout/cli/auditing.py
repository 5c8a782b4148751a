"""The command that checks a published folder again."""

import logging
import warnings
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path

import pyarrow as pa

from tieout.errors import InputError, RunError, TieoutError
from tieout.output.checks import verifying
from tieout.output.checks.summing import check_totals
from tieout.output.folder.names import RELEASES
from tieout.output.folder.published import Published
from tieout.output.folder.run import WORK

_LISTED = 10
# What reading a damaged or altered file can raise.
_DAMAGE = (OSError, ValueError, LookupError, TypeError, pa.ArrowException, TieoutError)


def _outputs(out: Path) -> list[Path]:
    """Return the folder, or those of its jobs, periods and releases, intact or not."""

    def has_output(folder: Path) -> bool:
        marks = ("changes.parquet", "input_suite.json", "data.parquet")
        present = [name for name in marks if (folder / name).exists()]
        recorded = (folder / WORK).is_dir() and bool(present)
        return recorded or len(present) > 1 or Published.at(folder) is not None

    if not out.is_dir():
        raise InputError(f"{out}: there is no such folder. Name the one given to --out.")
    below = sorted([*out.glob("[!.]*"), *out.glob("[!.]*/[!.]*")])
    folders = [
        one for folder in (out, *below) for one in (folder, *sorted(folder.glob(f"{RELEASES}/*")))
    ]
    return [folder for folder in dict.fromkeys(folders) if has_output(folder)]


def _report_check(title: str, check: Callable[[], str]) -> str:
    try:
        outcome, lines = "passed", [check()]
    except verifying.NotChecked as lack:
        outcome, lines = "not checked", [str(lack)]
    except verifying.Failed as failure:
        outcome, lines = "FAILED", list(failure.args[:_LISTED])
        if len(failure.args) > _LISTED:
            lines.append(f"and {len(failure.args) - _LISTED:,} more")
    except _DAMAGE as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error)
        outcome, lines = "FAILED", [f"a file is damaged or absent: {cause}"]
    print(f"  {title:<9}{outcome:<13}" + f"\n{'':24}".join(lines), flush=True)
    return outcome


def _check_folder(folder: Path, job: Path | None) -> dict[str, str]:
    from tieout.expectations.rechecking import check_suites

    print(f"{folder}:")
    if (output := Published.at(folder)) is None:
        print("  summary  FAILED       summary.json is missing or damaged")
        return {"summary": "FAILED"}
    checks: dict[str, Callable[[Published], str]] = {
        "hashes": verifying.check_hashes,
        "suite": check_suites,
        "records": verifying.check_records,
        "totals": check_totals,
        "changes": partial(verifying.check_changes, job_file=job),
    }
    return {title: _report_check(title, partial(check, output)) for title, check in checks.items()}


def verify(arguments: Namespace) -> None:
    """Check a published folder, or each of its periods."""
    if arguments.job and not arguments.job.is_file():
        raise InputError(f"--job: {arguments.job} does not exist.")
    if not (folders := _outputs(arguments.out)):
        raise RunError(f"{arguments.out}: nothing is published here.")
    logging.getLogger("great_expectations").setLevel(logging.CRITICAL)  # it logs tracebacks
    with warnings.catch_warnings(action="ignore"):
        outcomes = {folder: _check_folder(folder, arguments.job) for folder in folders}

    def where(outcome: str) -> str:
        titles = {folder: [t for t in one if one[t] == outcome] for folder, one in outcomes.items()}
        return "; ".join(f"{', '.join(some)} in {name}" for name, some in titles.items() if some)

    if failed := where("FAILED"):
        raise RunError(f"Verification failed: {failed}.")
    print(f"Verified, apart from: {left}." if (left := where("not checked")) else "Verified.")
