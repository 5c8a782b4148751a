"""Settling the type of each column that a job uses, from all its rows."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import pandas as pd

from tieout.data.kinds import (
    QUANTITIES,
    Content,
    Kind,
    content_of,
    declared_kind,
    holds_codes,
    kind_by_content,
    kinds_by_rules,
    rule_usage,
)
from tieout.data.view import ColumnType
from tieout.errors import InputError, suggestion
from tieout.io.cells import columns as c
from tieout.io.cells.amounts import as_numbers, exact_type, settled_decimal, single_precision_step
from tieout.io.cells.dates import (
    UNKNOWN,
    days_from_texts,
    fitting_formats,
    is_open_end,
    settled_format,
    stored_as_dates,
    with_century,
)
from tieout.io.cells.notation import GAP_TEXTS, Notation
from tieout.io.reading import OpenTable
from tieout.io.table import Table
from tieout.io.wanted import Wanted, named_like_codes
from tieout.job.columns import CATEGORIES, NUMBERS, Column
from tieout.job.input import JobInput
from tieout.job.rulebook import Rulebook
from tieout.notes import About, Note
from tieout.periods.spellings import LAST_YEAR
from tieout.rules.rule import Role
from tieout.rules.usage import Usage, usage

_NUMERIC = (Kind.NUMBER, Kind.NUMERIC_CODE)
_GUESSES = {
    Content.NUMERALS: "is text, and was used as numbers",
    Content.CODES: "is written like codes, and was used as classes",
}


def wanted_columns(job: JobInput, rules: Rulebook) -> Wanted:
    """Return what the readers must know of a job."""
    named = [name for names in job.uses.named.values() for name in names]
    categories = [
        name
        for name, use in (_checked(rules) | rule_usage(rules)).items()
        if not use.arithmetic and (use.textual or any(isinstance(v, str) for v in use.values))
    ]
    categories += job.coverage.dates if job.coverage else []
    declared = {name: job.column(name) for name in job.columns}
    categories += [n for n, one in declared.items() if one.declared_kind in (*CATEGORIES, "date")]
    amounts = {name for name, use in usage(rules.with_corrections).items() if use.arithmetic}
    amounts |= {name for name, one in declared.items() if one.declared_kind in NUMBERS}
    names = list(dict.fromkeys([*rules.columns, *named]))
    return Wanted(
        [*names, *(name for name in declared if name not in names)],
        job.id,
        [*job.uses.classes, *categories],
        {name: one.missing for name, one in declared.items()},
        [name for name, one in declared.items() if one.blank == "zero"],
        (amounts | job.uses.amounts) - set(job.id),
    )


def _checked(rules: Rulebook) -> dict[str, Usage]:
    """How the check-only rules and the corrections use columns, which need not be variables."""
    checked = [rule for rule in rules.all if rule.role == Role.CHECK_ONLY]
    return usage([*checked, *rules.with_corrections[len(rules.all) :]])


def _kinds(
    job: JobInput,
    rules: Rulebook,
    contents: dict[str, Content],
    variables: Sequence[str],
    codes: Sequence[str],
) -> dict[str, Kind]:
    uses, checked = rule_usage(rules), _checked(rules)
    settled = dict.fromkeys(codes, Kind.NUMERIC_CODE) | {
        name: declared_kind(declared, uses.get(name, Usage()), content)
        for name, content in contents.items()
        if (declared := job.column(name).declared_kind) and (name in uses or name not in job.id)
    }
    kinds = kinds_by_rules(uses, contents, settled)
    auxiliary, coverage = job.uses.named["auxiliary"], job.coverage.columns if job.coverage else []
    tested = [name for name in job.uses.named["outliers"] if name not in job.id]
    for name, content in contents.items():
        if name in kinds:
            continue
        use = checked.get(name, Usage())
        # One text among numerals is a slip in an amount, but not in a classification.
        coded = name in auxiliary and named_like_codes(name) and content == Content.SPOILT_NUMERALS
        guess = kind_by_content(content, name in job.by or coded)
        if name in settled:
            kinds[name] = settled[name]
        elif name in coverage and job.coverage and name not in job.id:
            kinds[name] = Kind.NUMBER if job.coverage.days else Kind.DATE
        elif content == Content.DATES and use.arithmetic and name not in job.id:
            kinds[name] = Kind.DATE
        elif name in variables or (name in auxiliary + tested and guess == Kind.NUMBER):
            kinds[name] = guess
        elif name in auxiliary or name in job.id:
            kinds[name] = Kind.LABEL
        elif use.arithmetic or name in job.uses.design:
            kinds[name] = Kind.NUMBER
        else:
            is_class = (
                name in job.uses.classes
                or use.textual
                or any(isinstance(v, str) for v in use.values)
            )
            kinds[name] = (
                Kind.NUMBER if content == Content.NUMERALS and not is_class else Kind.LABEL
            )
    return kinds


def _category_type(
    table: Table, name: str, kind: Kind, named: Sequence[object], notes: list[Note]
) -> ColumnType:
    column, notation = table.frame[name], table.notation(name)
    gaps = tuple(text for text in notation.gap_texts if text not in named)
    if kind in (Kind.TEXT, Kind.TEXT_CODE):
        present = set(pd.unique(c.labels(column))) - {*named, *notation.missing}
        gaps = GAP_TEXTS if kind == Kind.TEXT_CODE else gaps
        for text in (text for text in GAP_TEXTS if text in present):
            about = About.TEXT_AS_GAP if text in gaps else About.TEXT_AS_CATEGORY
            notes.append(Note.of(about, names=[name], text=text))
    truths: tuple[str, ...] = ()
    if kind == Kind.TEXT and c.is_logical(column):
        spelled = {
            word.lower(): word for word in ("FALSE", "TRUE", *named) if isinstance(word, str)
        }
        truths = spelled["false"], spelled["true"]
    untyped = (column.dtype.kind == "f" or column.dtype == object) and bool(column.isna().all())
    return ColumnType(kind, replace(notation, gap_texts=gaps), truths=truths, untyped=untyped)


def _number_type(
    table: Table, name: str, kind: Kind, is_variable: bool, notes: list[Note]
) -> ColumnType:
    notation = replace(table.notation(name), decimal=settled_decimal(table, name))
    exact = exact_type(table, name) if is_variable else None
    if is_variable and (step := single_precision_step(table, name)):
        notes.append(Note.of(About.SINGLE_PRECISION, names=[name], step=f"{step:g}"))
    if exact:
        notes.append(Note.of(About.MANY_DIGITS, names=[name]))
    return ColumnType(kind, notation, exact)


def _refuse_unknown_labels(table: Table, name: str, use: Usage, declared: Column) -> None:
    """No number equals a word, so the values that it was meant for would be taken for errors."""
    named = [value for value in use.values if str(value).strip() not in ("", *GAP_TEXTS)]
    words = [value for value in named if isinstance(value, str) and re.search(r"[^\W\d]", value)]
    labels = dict(table.notation(name).labels) | declared.labels
    unknown = [word for word in words if word not in (*labels, *labels.values())]
    if labels and unknown and not declared.codes:
        raise InputError(
            f"{table.source}: the rules compare '{name}' with '{unknown[0]}', which is none of its "
            f"labels.{suggestion(unknown[0], labels.values()) or ' Name a label or a code.'}"
        )
    if unknown and len(words) == len(named) and not declared.declared_kind:
        raise InputError(
            f"{table.source}: the rules compare '{name}' with words such as '{words[0]}', but it "
            "holds numbers only. Name the codes in the rules, or give their `labels` under "
            "`columns`."
        )


def _shared_codes(table: Table, name: str, job: JobInput) -> list[Note]:
    """A short code that stands for a gap among amounts may be a real class or category."""
    shared = set(table.notation(name).missing) & set(job.read.missing)
    short = [
        code for code in shared - set(job.column(name).missing) if re.fullmatch(r"\d\d?", code)
    ]
    count = int(Notation(missing=tuple(short)).declared_gaps(table.frame[name]).sum())
    return [Note.of(About.CATEGORY_AS_GAP, count, [name])] if count else []


def date_type(
    table: Table, name: str, job_format: str | None, usual: str | None, notes: list[Note]
) -> ColumnType:
    """Return how a column writes dates: as the job says, as is `usual` for it, or as it shows."""
    column, notation, declared = table.frame[name], table.notation(name), job_format
    empty = content_of(table, name) == Content.EMPTY
    if usual and not declared:  # day and month may not change places from one table to the next
        fitting = [] if empty else fitting_formats(table, name, usual)
        other = fitting and usual not in fitting and "%Y" in (usual[:2], fitting[0][:2])
        declared = None if other else usual
    form = None if stored_as_dates(column) else declared or settled_format(table, name)
    if form and "%y" in form and with_century(form) not in (job_format, usual):
        form = with_century(form)
        notes.append(Note.of(About.CENTURY_ASSUMED, names=[name], last=LAST_YEAR, format=form))
    unknown = sorted(set(UNKNOWN) & set(c.labels(column)) - set(notation.missing))
    notes += [Note.of(About.UNKNOWN_DATE, names=[name], code=code) for code in unknown]
    notation = replace(notation, missing=(*notation.missing, *unknown))
    untyped = empty and column.dtype.kind in "iuf" and form != "%Y%m%d"
    cells = (
        column if form is None else pd.Series(c.labels(column)).mask(notation.declared_gaps(column))
    )
    if ends := int(is_open_end(days_from_texts(cells, form)).sum()):
        notes.append(Note.of(About.OPEN_ENDS, ends, [name]))
    return ColumnType(Kind.DATE, notation, untyped=untyped, date_format=form, has_open_end=ends > 0)


def column_kinds(
    job: JobInput,
    rules: Rulebook,
    opened: OpenTable,
    variables: Sequence[str],
    summed: Collection[str],
    notes: list[Note],
) -> dict[str, Kind]:
    """Return the kind of each column that the job uses. One column is in memory at a time.

    `summed` are the variables with known totals.
    """
    named = [name for names in job.uses.named.values() for name in names]
    used, uses = {*rules.columns, *named, *variables}, rule_usage(rules)
    contents, codes = {}, []
    no_guess = {*job.uses.amounts, *summed, *job.id}
    no_guess |= {name for correction in rules.corrections for name in correction.assigned}
    no_guess |= {name for name in job.columns if job.column(name).declared_kind}
    for name in (name for name in opened.names if name in used):
        contents[name] = Content.OTHER
        if name in uses or name not in job.id:
            table = opened.columns([name])  # an id has no missing codes
            c.require_single_values(table, name)
            contents[name] = content_of(
                replace(table, notations={}) if name in job.id else table, name
            )
            if name in uses and name not in no_guess and contents[name] == Content.NUMBERS:
                by_class = name in job.by and uses[name].spans and not uses[name].arithmetic
                codes += [name] * bool(by_class or holds_codes(table, name, uses[name]))
    kinds = _kinds(job, rules, contents, variables, codes)
    for name in (n for n in contents if contents[n] == Content.NUMBERS and n not in job.id):
        use = uses.get(name, Usage())
        _refuse_unknown_labels(opened.columns([name]), name, use, job.column(name))
    notes += [
        Note.of(About.AUXILIARY_GUESSED, names=[name], guess=_GUESSES[contents[name]])
        for name in job.uses.named["auxiliary"]
        if contents[name] in _GUESSES and name not in uses and name not in job.by
    ]
    stated = job.coverage.columns if job.coverage else []
    undeclared = [n for n in kinds if not job.column(n).declared_kind and n not in stated]
    guessed = {
        "amounts, although named like codes": [
            name
            for name in job.uses.named["auxiliary"]
            if name in undeclared and kinds[name] == Kind.NUMBER and named_like_codes(name)
        ],
        "categories, since the rules only compare their few whole values for equality": codes,
        "whole numbers in a range, not as categories": [
            n for n in undeclared if kinds[n] == Kind.NUMBER and uses.get(n, Usage()).spans
        ],
        "dates": [name for name in undeclared if kinds[name] == Kind.DATE],
    }
    notes += [
        Note.of(About.KIND_GUESSED, names=names, kind=guess)
        for guess, names in guessed.items()
        if names
    ]
    return {name: kinds[name] for name in contents}


def column_types(
    job: JobInput,
    rules: Rulebook,
    opened: OpenTable,
    kinds: Mapping[str, Kind],
    variables: Sequence[str],
    notes: list[Note],
    fitted: Mapping[str, ColumnType],
) -> dict[str, ColumnType]:
    """Return how this table writes each column. Text is read as in the `fitted` one."""
    types, uses, in_rules = {}, rule_usage(rules), rules.columns
    for name, kind in kinds.items():
        if name in job.id:
            types[name] = ColumnType(kind if name in uses else Kind.LABEL)
            continue
        table, before = opened.columns([name]), fitted.get(name, ColumnType(kind))
        if fitted:
            c.require_single_values(table, name)
        notation = table.notation(name)
        if kind not in QUANTITIES:
            notes += _shared_codes(table, name, job)
        if kind in _NUMERIC:
            mark = notation.decimal or before.notation.decimal
            table = replace(table, notations={name: replace(notation, decimal=mark)})
            types[name] = _number_type(table, name, kind, name in variables, notes)
            zero = job.column(name).blank == "zero" and name not in variables
            types[name] = replace(types[name], blank_is_zero=zero)
        elif kind == Kind.DATE:
            types[name] = date_type(table, name, job.column(name).format, before.date_format, notes)
        elif kind == Kind.LABEL:
            # Classes are only told apart, so NA can be one; a rule that is checked needs its gaps.
            checked = name in in_rules and name not in job.by
            types[name] = ColumnType(kind, notation if checked else replace(notation, gap_texts=()))
        else:
            named = [*uses.get(name, Usage()).values]
            types[name] = _category_type(table, name, kind, named, notes)
    return types


def with_variables_typed(
    table: Table, types: dict[str, ColumnType], variables: Sequence[str]
) -> pd.DataFrame:
    """Return the table as it is published if nothing changes.

    Variables that are numbers are stored as numbers, however a text file wrote them. A variable
    without any value takes the type of its kind. Every other cell is as it was read.
    """
    table = replace(table, notations={name: one.notation for name, one in types.items()})
    typed = {}
    for name in variables:
        column, kind = table.frame[name], types[name].kind
        categories = getattr(column.dtype, "categories", None)
        if kind in _NUMERIC and (categories is None or categories.dtype.kind not in "iuf"):
            typed[name] = as_numbers(table, name, types[name].exact)
        elif types[name].untyped and kind == Kind.DATE:
            typed[name] = column.astype(object).where(column.notna(), None).astype("string")
        elif types[name].untyped:
            typed[name] = column.astype(object).astype(
                "boolean" if kind == Kind.LOGICAL else "string"
            )
    return table.frame.assign(**typed)
