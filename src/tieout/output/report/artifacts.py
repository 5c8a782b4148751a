"""Markdown for the Prefect UI. It holds counts and shares: no value, total, id or class label."""

import re
from collections.abc import Collection, Iterable, Sequence

from tieout.errors import concealed
from tieout.output.summary import Summary
from tieout.rules.syntax import abridged
from tieout.wording import figure, percent


def _text(cell: object) -> str:
    """Return a cell as text, in a code span if it could be read as Markdown or HTML."""
    text = " ".join(figure(cell).split())
    if re.fullmatch(r"[A-Za-z ]*|(under )?[-+–\d.,%]+", text):
        return text
    fence = "`" * (1 + max(map(len, re.findall("`+", text)), default=0))
    # A bar would end the table's cell even inside the span, so a look-alike stands in for it.
    return f"{fence} {text.replace('|', '∣')} {fence}"


def _table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *([_text(cell) for cell in row] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def artifacts(summary: Summary, failures: Sequence[str], known: Collection[str]) -> dict[str, str]:
    """Return the Markdown of each artifact, by its name.

    A variable whose name is not `known` from the job goes by its number: its name is text from a
    data file. The gate's `failures` still have their confidential parts marked.
    """
    gate, reasons = summary.gate, list(summary.reasons)
    variables = {
        name if name in known else f"variable {number}": entry
        for number, (name, entry) in enumerate(summary.variables.items(), 1)
    }
    assert gate
    passed = f"passed all {gate.expectations} expectations"
    verdict = [f"## The gate {passed if gate.passed else 'FAILED: nothing was published'}"]
    verdict += [_text(concealed(failure, known)) for failure in failures]
    if summary.warnings:
        verdict.append("Some totals are in doubt: see report.html.")
    counts = [(name.replace("_", " "), count) for name, count in summary.records.as_data().items()]
    rules = [
        (r.name, abridged(r.rule), r.role, r.before["fail"], r.before["undecided"], r.after["fail"])
        for r in summary.rules
    ]
    changes, totals = [], []
    for name, entry in variables.items():
        changes.append((name, *(entry.changes.get(reason, 0) for reason in reasons)))
        if entry.has("total"):
            imputed, suspect = percent(entry.imputed_share), percent(entry.suspect_share)
            totals.append((name, imputed, percent(entry.answers_change, signed=True), suspect))
    verdicts = ["Failed before", "Undecided before", "Failed after"]
    shares = ["Imputed share of the total", "Change in the answers by editing", "Suspect share"]
    return {
        "gate": "\n\n".join([*verdict, _table(["Records", "Count"], counts)]),
        "rules": _table(["Name", "Rule", "Role", *verdicts], rules),
        "changes": _table(["Variable", *reasons], changes),
        "totals": _table(["Variable", *shares], totals),
    }
