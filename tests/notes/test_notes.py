import ast
import re
from string import Template

import pytest

from tests.support import ROOT
from tieout.data.codes import EDITS, Reason
from tieout.errors import concealed
from tieout.notes import About, Note, add_up
from tieout.output.report import story

SOURCES = [path.read_text("utf-8") for path in (ROOT / "src").rglob("*.py")]


def _facts(about):
    return set(Template(about.wording).get_identifiers()) - {"count", "names"}


@pytest.mark.parametrize("about", About, ids=lambda about: about.code)
def test_a_note_is_in_use_and_reads_as_a_sentence_for_one_and_for_many(about):
    assert any(re.search(rf"About\.{about.name}\b", text) for text in SOURCES)
    for count in (1, 1_200):
        text = str(Note.of(about, count, ["x"], **dict.fromkeys(_facts(about), "y")))
        assert text.endswith(".")
        assert not re.search(r"[$|]", text)


def test_each_note_is_given_the_facts_that_its_wording_needs():
    calls = [
        node
        for text in SOURCES
        for node in ast.walk(ast.parse(text))
        if isinstance(node, ast.Call) and re.match(r"Note.of\(About.\w+[,)]", ast.unparse(node))
    ]
    assert len(calls) > 80
    for call in calls:
        about, given = About[call.args[0].attr], {keyword.arg for keyword in call.keywords}
        given |= set(["count", "names"][: len(call.args) - 1])
        given |= {"few"} if "names" in given else set()
        assert None in given or set(Template(about.wording).get_identifiers()) <= given, about


def test_counts_add_up_and_agree_with_their_verb():
    notes = [Note.of(About.STRAY_ANSWERS, count) for count in (1, 0, 1_199)]
    assert str(notes[0]) == "1 answer was kept though its filter does not apply."
    assert [*map(str, add_up(notes))] == [
        "1,200 answers were kept though their filter does not apply."
    ]
    assert add_up(notes[1:2]) == ()


def test_a_name_from_the_data_stays_out_of_shared_logs():
    note = Note.of(About.NEVER_REPORTED, names=["wages", "Smith Ltd"])
    assert concealed(note.marked, {"wages"}).startswith("No record reports wages, ...:")


def test_explain_has_words_for_every_reason_and_edit():
    assert set(story._WHY) == {reason.label for reason in Reason if reason}
    assert set(story._WHENCE) >= set(EDITS)
