"""Random questionnaires on few whole values, and a brute force that shares no code with tieout.

A rule is its text and a function of a record, which returns None where it does not apply.
"""

import itertools
import operator
import random

NUMBERS, LEVELS, TOP = ["a", "b", "c", "d"], ["p", "q", "r"], 3
NAMES = [*NUMBERS, "kind"]
_COMPARE = {"<": operator.lt, "<=": operator.le, "==": operator.eq, "!=": operator.ne}
_COMPARE |= {">": operator.gt, ">=": operator.ge}


def _unless_empty(names, test):
    return lambda r: None if any(r[name] is None for name in names) else test(r)


def _atom(dice):
    (x, y, z), k, sign = dice.sample(NUMBERS, 3), dice.randint(0, TOP), dice.choice(list(_COMPARE))
    compare, some = _COMPARE[sign], dice.sample(LEVELS, dice.randint(1, 2))

    def total(r, *names):
        return sum(r[name] or 0 for name in names)

    text, needed, test = dice.choice(
        [
            (f"{x} {sign} {k}", x, lambda r: compare(r[x], k)),
            (f"{x} {sign} {k}", x, lambda r: compare(r[x], k)),
            (f"{x} {sign} {y} + 1", x + y, lambda r: compare(r[x], r[y] + 1)),
            (f"{x} + {y} {sign} {z}", z, lambda r: compare(total(r, x, y), r[z])),
            (f"{x} + 2 * {y} {sign} {k + 2}", "", lambda r: compare(total(r, x, y, y), k + 2)),
            (f"{x} %% 2 == 1", x, lambda r: r[x] % 2 == 1),
            (f"pmax({x}, {y}) {sign} {z}", x + y + z, lambda r: compare(max(r[x], r[y]), r[z])),
            (f"{x} * rate {sign} {y}", x + y, lambda r: compare(r[x] * r["rate"], r[y])),
            (f"{x} {sign} rate ^ 2", x, lambda r: compare(r[x], r["rate"] ** 2)),
            (
                f"({x} > 0) + ({y} > 1) + ({z} == 0) {sign} {k}",
                "",
                lambda r: compare((total(r, x) > 0) + (total(r, y) > 1) + (r[z] == 0), k),
            ),
            (f"kind %in% c({str(some)[1:-1]})", ["kind"], lambda r: r["kind"] in some),
            (f"kind == '{some[0]}'", ["kind"], lambda r: r["kind"] == some[0]),
        ]
    )
    return text, _unless_empty(needed, test)


def _empty(name, wanted=True):
    return f"{'' if wanted else '!'}is.na({name})", lambda r: (r[name] is None) == wanted


def _implies(condition, demand):
    return (
        f"if ({condition[0]}) {demand[0]}",
        lambda r: condition[1](r) is not True or demand[1](r) is not False,
    )


def questionnaire(seed):
    """Return rules, and each variable's possible cells."""
    dice = random.Random(seed)
    optional = dice.sample(NAMES, dice.randint(1, 3))
    rules = [_implies(_atom(dice), _empty(name)) for name in optional]
    for _ in range(dice.randint(1, 3)):
        one, other = dice.choice(optional), dice.choice(optional)
        options = [
            _atom(dice),
            _implies(_atom(dice), _atom(dice)),
            _implies(_atom(dice), _empty(one, False)),
            _implies(_empty(one), _empty(other)),
            _implies(_empty(one, False), _empty(other)) if one != other else _atom(dice),
            _implies(_empty(one), _atom(dice)),
        ]
        rules.append(dice.choice(options))
    for x in NUMBERS:
        within = _unless_empty(x, lambda r, x=x: r[x] in range(TOP + 1))
        rules.append((f"in_range({x}, 0, {TOP}) & {x} == round({x})", within))
    rules.append((f"kind %in% c({str(LEVELS)[1:-1]})", lambda r: r["kind"] in [*LEVELS, None]))
    rules.append(("rate > -9", lambda r: True))
    cells = {name: list(range(TOP + 1)) for name in NUMBERS} | {"kind": LEVELS}
    return rules, {name: own + [None] * (name in optional) for name, own in cells.items()}


def passes(rules, record):
    return all(test(record) is not False for _, test in rules)


def passing_records(rules, cells, rate):
    every = (
        dict(zip(cells, row, strict=True), rate=rate) for row in itertools.product(*cells.values())
    )
    return [record for record in every if passes(rules, record)]


def least_weight(passing, record, weights):
    reported = [name for name in NAMES if record[name] is not None]
    return min(sum(weights[n] for n in reported if other[n] != record[n]) for other in passing)
