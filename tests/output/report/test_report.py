import shutil

import pytest
from markdown_it import MarkdownIt
from playwright.sync_api import sync_playwright

from tests.support import amend, summary
from tieout.output.report.artifacts import artifacts
from tieout.output.summary import Summary

TRAP = "<img src=x onerror=document.title=1>|[a](b)"


@pytest.fixture
def out(server, cli, shops, tmp_path):
    for name, written in (("shops.csv", TRAP), ("rules.txt", f"`{TRAP}`")):
        path = shops.with_name(name)
        path.write_text(path.read_text().replace("online", written).replace("0005", "<b>5</b>"))
    assert cli("run", amend(shops, estimates={"replicates": 3}), "--out", tmp_path / "out")[0] == 0
    return tmp_path / "out"


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_the_page_is_offline_opens_a_record_and_keeps_text_as_text(out, cli):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page, requests = browser.new_page(), []
        page.on("request", lambda request: requests.append(request.url))
        page.goto((out / "report.html").as_uri())
        text = page.inner_text("body")
        assert text.startswith("Published, but")
        page.set_viewport_size({"width": 390, "height": 800})
        record = page.locator("details.record", has_text="<b>5</b>").last
        record.locator("summary").click()
        assert record.locator("pre").inner_text() in cli("explain", out, "<b>5</b>")[1]
        assert page.evaluate("document.documentElement.scrollWidth") == 390
        links = page.locator("nav a").evaluate_all("links => links.map(link => link.hash.slice(1))")
        assert links == page.locator("h2").evaluate_all("all => all.map(one => one.id)")
        assert TRAP in text
        assert "<b>5</b>" in text
        assert page.locator("img, script").count() == 0
        assert page.locator("figure svg").count() == 8
        assert all(
            page.locator(f"#{part}").is_visible()
            for part in ("rules", "stages", "variables", "estimates", "influential", "methods")
        )
        assert requests == [(out / "report.html").as_uri()]


def test_artifacts_keep_text_as_text_and_explain_tells_a_records_story(out, cli):
    shown = "".join(
        map(
            MarkdownIt().enable("table").render,
            artifacts(Summary.read(out), [], summary(out)["variables"]).values(),
        )
    )
    assert "&lt;img src=x" in shown
    assert not any(tag in shown for tag in ("<img", "<a ", "<b>"))
    code, text = cli("explain", out, "0002")
    assert code == 0
    for part in (
        "it failed:\n  sales:",
        "Chosen for replacement:",
        "from: deduction",
        "wages: (empty) -> ",
        "from: auto",
    ):
        assert part in text
    assert cli("explain", out, "nobody")[0] == 2
