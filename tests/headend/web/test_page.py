"""The page in real Chromium."""

import re
from contextlib import ExitStack

import pytest
from playwright.sync_api import expect, sync_playwright

from gridveil._web import serving
from tests.headend.web.records import add_alarm, add_feeders, add_rounds, beat, last_round_s
from tests.support import program

OFFLINE = ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]

expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program("chromium"), args=OFFLINE)


@pytest.fixture
def server():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def visit(browser, configure, store, server):
    beat(store, age_s=-3600)  # however slow the test is
    faults, contexts = [], []

    def open_page(web='listen = "127.0.0.1:0"', **options):
        url = server.enter_context(serving(configure(web)))
        contexts.append(browser.new_context(**options))
        page = contexts[-1].new_page()
        page.on("pageerror", lambda error: faults.append(error))
        page.on("request", lambda request: request.url.startswith(url) or faults.append(request.url))
        page.on("console", lambda line: re.search("Content Security|NaN", line.text) and faults.append(line.text))
        page.goto(url)
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert faults == []


def test_a_feeder_goes_from_empty_to_live_to_stale_without_a_reload(visit, store, server):
    add_feeders(store, "north")
    page = visit()
    expect(page.locator("#notices")).to_contain_text("No estimate yet")
    expect(page.locator("#tree path.unknown")).to_have_count(3)
    expect(page.locator("#download")).to_be_hidden()

    add_rounds(store, "north", [last_round_s()], 60.0)
    add_alarm(store, "north", last_round_s())
    expect(page.locator("#health")).to_have_text("Live")
    expect(page.locator("#tree .badge")).to_have_text(["60%", "–", "120%"])
    assert [path.get_attribute("class") for path in page.locator("#tree path").all()] == ["light", "unknown", "over"]
    expect(page.locator("#alarms")).to_contain_text("line b is over its rating")
    expect(page.locator("#feeder-tiles")).to_contain_text(re.compile("2 of 3.*ε 12"))

    beat(store, state="offline")
    expect(page.locator("#health")).to_have_text("Stale")
    expect(page.locator("#notices")).to_contain_text(re.compile("not live.*head-end is offline"))

    beat(store, age_s=-3600)
    expect(page.locator("body")).not_to_have_class("stale")
    server.close()
    expect(page.locator("#notices")).to_contain_text(re.compile("does not answer. What is shown is from"))
    expect(page.locator("body")).to_have_class("stale")


def test_a_chosen_drop_is_charted_with_its_band_and_gaps_and_can_be_downloaded(visit, store):
    add_feeders(store, "north")
    add_rounds(store, "north", [last_round_s() - 900 * back for back in (0, 1, 2, 10, 11, 40)])
    page = visit()
    page.locator("#tree a", has=page.get_by_text("b", exact=True)).click()
    expect(page.locator("#line-chart h3")).to_contain_text("rated 50")
    expect(page.locator("#line-chart .reading")).to_contain_text("40.0 ± 3.3 A")
    expect(page.locator("#load-chart .band")).to_have_count(3)
    page.select_option("#span", label="6 hours")
    expect(page.locator("#load-chart .band")).to_have_count(2)
    with page.expect_download() as download:
        page.click("#download")
    assert download.value.suggested_filename == "north.csv"
    assert len(download.value.path().read_text().splitlines()) == 1 + 6 * 6


def test_thousands_of_feeders_are_listed_worst_first_and_searched(visit, store):
    add_feeders(store, *(f"f{number:04}" for number in range(3000)))
    add_rounds(store, "f2222", [last_round_s()], 70.0)
    page = visit()
    links = page.locator("#feeder-list a")
    expect(links).to_have_count(25)
    expect(links.first).to_have_text("f2222")
    page.click("#next")
    expect(page.locator("#range")).to_have_text("26 to 50 of 3,000")
    page.fill("#search", "nowhere")
    expect(page.locator("#feeder-list")).to_contain_text("No feeder's name holds")
    page.fill("#search", "1234")
    expect(links).to_have_text(["f1234"])
    links.click()
    expect(page.locator("#feeder-name")).to_have_text("f1234")
    page.goto(page.url.replace("f1234", "gone"))
    expect(page.locator("#notices")).to_contain_text("no feeder is called 'gone'")


def test_on_a_phone_behind_a_token_long_names_with_markup_stay_text_and_fit(visit, store, tmp_path):
    name = "<img src=x>&amp;/#?" + "W" * 40
    tree = [{"name": name, "parent": "substation", "rating": 100.0, "meters": 3}]
    tree += [
        {"name": f"{n}", "parent": f"{n // 2}" if n > 1 else name, "rating": 50.0, "meters": 0} for n in range(1, 9)
    ]
    add_feeders(store, name, tree=tree)
    add_rounds(store, name, [last_round_s() - 900, last_round_s()], -30.0, tree)
    add_alarm(store, name, last_round_s(), message=name)
    (tmp_path / "token").write_text("0123456789abcdef")
    page = visit(
        'listen = "127.0.0.1:0"\ntoken_file = "token"',
        viewport={"width": 360, "height": 740},
        http_credentials={"username": "", "password": "0123456789abcdef"},
    )
    for view, place in [("", "#drop-name"), ("#fleet", "#feeder-list a")]:
        page.goto(page.url.partition("#")[0] + view)
        expect(page.locator(place)).to_have_text(name)
        assert page.locator("main img").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") == 360
