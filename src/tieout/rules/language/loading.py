"""From statements to named rules, and from the rules' names for columns to the data's."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from tieout import limits
from tieout.errors import RuleError, suggestion
from tieout.notes import About, Note
from tieout.rules.language import banff
from tieout.rules.language.expansion import expand, substitute
from tieout.rules.language.files import RuleFiles
from tieout.rules.language.parser import PRORATING_MODIFIERS, PRORATING_SYNTAX, parse
from tieout.rules.language.sizes import too_many
from tieout.rules.language.statements import Statement
from tieout.rules.rule import Rule, located
from tieout.rules.syntax import COMPARISONS, MISSING, NAME, Node, abridged

_MACRO = re.compile(rf"\s*({NAME})\s*:=")


def load_rules(
    source: Path | Sequence[str] | Mapping[str, str],
    files: RuleFiles | None = None,
    *,
    key: str = "rules",
    prefix: str = "V",
    accept_negative: bool = False,
    columns: Collection[str] = (),
) -> list[Rule]:
    """Read a rule file or a list or dict of rules. Unnamed rules are numbered after `prefix`.

    `columns` are those of the data that are named like one of R's constants.
    """
    files = files or RuleFiles()
    if isinstance(source, Path):
        written = files.read(source)
    else:
        named = source.items() if isinstance(source, Mapping) else ((None, t) for t in source)
        written = [
            replace(statement, place=f"{key}, line {number}", name=name or statement.name)
            for number, (name, text) in enumerate(named, 1)
            for statement in files.from_text(unicodedata.normalize("NFC", text), key)
        ]
    rules = _parse_all(written, prefix, columns)
    if any(statement.banff for statement in written) and not accept_negative:
        files.notes.append(Note.of(About.BANFF_EDITS))
        rules += _non_negativity(rules)
    return rules


def _parse_all(written: Sequence[Statement], prefix: str, columns: Collection[str]) -> list[Rule]:
    macros: dict[str, Node] = {}
    rules: list[Rule] = []
    number = terms = 0
    if beyond := [one for one in written if not _MACRO.match(one.text)][limits.RULES :]:
        raise too_many(beyond[0].place)
    for statement in written:
        with located(statement.place, statement.text):
            macro = _MACRO.match(statement.text)
            text = statement.text[macro.end() :] if macro else statement.text
            tree = banff.parse_edit(text) if statement.banff else parse(text, {*columns, *macros})
            tree = substitute(tree, macros)
            trees = [tree] if macro else expand(tree)
            terms += sum(1 for tree in trees for _ in tree.walk())
            if len(rules) + len(trees) > limits.RULES or terms > limits.ALL_NODES:
                raise too_many()
        if macro:
            macros[macro[1]] = tree
            continue
        number += 1
        name = statement.name or f"{prefix}{number}"
        names = [name] if len(trees) == 1 else [f"{name}.{k + 1}" for k in range(len(trees))]
        rules += [
            Rule(name, tree, statement.place, ignores_case=statement.banff)
            for name, tree in zip(names, trees, strict=True)
        ]
    return rules


def _non_negativity(rules: Sequence[Rule]) -> list[Rule]:
    named = {v.casefold(): (v, rule) for rule in rules if rule.ignores_case for v in rule.variables}
    zero = Node("number", value=0.0)
    return [
        replace(rule, name=f"{name}.nonnegative", tree=Node(">=", (Node("name", (), name), zero)))
        for name, rule in named.values()
    ]


def with_distinct_names(rules: Sequence[Rule], notes: list[Note]) -> list[Rule]:
    """Number the rules that repeat a name, as validate does: x, x.1, x.2."""
    taken, seen, renamed = {rule.name for rule in rules}, Counter[str](), []
    for rule in rules:
        name = rule.name
        while seen[rule.name] and name in taken:
            name = f"{rule.name}.{seen[rule.name]}"
            seen[rule.name] += name in taken
        seen[rule.name] += 1
        taken.add(name)
        renamed.append(replace(rule, name=name))
    if repeated := [name for name, count in seen.items() if count > 1]:
        count, listed = len(rules) - len(seen), abridged(", ".join(repeated))
        notes.append(Note.of(About.RULES_RENUMBERED, count, first=repeated[0], rules=listed))
    return renamed


def unify_case(rules: Sequence[Rule], preferred: Iterable[str] = ()) -> list[Rule]:
    """Give each name in Banff's edits one spelling, that of `preferred` if it is there."""
    spelling = {name.casefold(): Node("name", value=name) for name in preferred}
    unified = []
    for rule in rules:
        if rule.ignores_case:
            names = {
                name: spelling.setdefault(name.casefold(), Node("name", value=name))
                for name in rule.variables
            }
            rule = replace(rule, tree=substitute(rule.tree, names))
        unified.append(rule)
    return unified


def check_columns(
    rules: Sequence[Rule], columns: Sequence[str], source: str, assignments: Collection[Node] = ()
) -> None:
    """Refuse a rule that names a column which the data lack, or compares with NA as if with one."""
    present = set(columns)
    for rule in rules:
        if rule.tree not in assignments and any(
            node.kind in COMPARISONS and MISSING in node.operands for node in rule.tree.walk()
        ):
            with located(rule.place, rule):
                raise RuleError("a comparison with NA is never true. Write is.na(x)")
        for name in rule.columns:
            if name not in present:
                with located(rule.place, rule):
                    if rule.name in present and name.lower() in PRORATING_MODIFIERS:
                        raise RuleError(f"'{rule.name}:{name}' is {PRORATING_SYNTAX}")
                    advice = suggestion(name, columns) or " Add the column or change the rule"
                    raise RuleError(f"{source} has no column '{name}'.{advice}")
