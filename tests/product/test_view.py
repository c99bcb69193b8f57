"""The live map in headless Chromium, against a real lab."""

import http.client
import json
import math
import re
import subprocess
from contextlib import contextmanager
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect, sync_playwright

from qospf.lab.convergence import wait_until_converged
from qospf.lab.programs import QOSPF_COMMAND, find_program
from qospf.lab.traffic import Stream
from tests.support.commands import eventually
from tests.support.labs import lab_of, restart_with, start_daemon, stop_daemon, streaming

pytestmark = pytest.mark.needs("chromium", "bird")
expect.set_options(timeout=30_000)

MARKUP = '<img src=x onerror="document.title=1">'
NETWORK = {
    "nodes": {"a": {}, MARKUP: {}, "c": {}, "plain": {"diffserv": False}, "bird": {"kind": "bird"}},
    "links": [
        {"endpoints": ["a", "c"], "bandwidth": "4mbit", "cost": 1},
        {"endpoints": ["a", MARKUP], "bandwidth": "100mbit"},
        {"endpoints": [MARKUP, "c"], "bandwidth": "100mbit"},
        {"endpoints": ["c", "plain", "bird"], "bandwidth": "10mbit"},
    ],
}


@contextmanager
def viewing(lab, router=None):
    words = (
        ["view", "--socket", lab.client(router).path]
        if router
        else ["lab", "view", lab.record.name]
    )
    command = [*QOSPF_COMMAND, *words]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            yield server, server.stdout.readline().strip()
        finally:
            server.terminate()


@contextmanager
def browsing(url):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=find_program("chromium"))
        page = browser.new_page(viewport={"width": 1400, "height": 860})
        asked, errors = [], []
        page.on("request", lambda request: asked.append(request.url))
        page.on("pageerror", errors.append)
        page.goto(url)
        yield page
        assert not errors
        assert {urlsplit(each).netloc for each in asked} == {urlsplit(url).netloc}


@pytest.fixture(scope="module")
def lab():
    with lab_of(NETWORK) as running:
        yield running


def place_of(page, selector):
    box = "s => document.querySelector(s).getBoundingClientRect().toJSON()"
    found = page.evaluate(box, selector)
    return found["x"] + found["width"] / 2, found["y"] + found["height"] / 2


def click_on(page, selector):
    """The map is redrawn twice a second, so this goes by place."""
    page.mouse.click(*place_of(page, selector))


def bar_length(page, kind, link):
    script = "s => document.querySelector(s).getTotalLength()"
    return page.evaluate(script, f'[data-link="{link}"] .{kind}')


def sending(lab, rate_bps):
    """From a to c, by their narrow link."""
    return streaming(lab, [Stream("a", "c", 0, rate_bps)])


def test_a_user_watches_and_works_the_lab(lab):
    with viewing(lab) as (server, url), browsing(url) as page:
        for kind, count in (("capable", 3), ("incapable", 1), ("foreign", 1)):
            expect(page.locator(f".node.{kind}")).to_have_count(count)
        for name in "ac":
            click_on(page, f'[data-node="{name}"] .shape')
        expect(page.locator("#classes li")).to_have_text(
            ["best-effort: a › c", f"premium: a › {MARKUP} › c"]
        )

        page.get_by_role("button", name="Probe").click()
        expect(page.locator("#probes .probe").first).to_be_attached()
        expect(page.locator("#verdicts li.good")).to_contain_text("won")
        expect(page.locator("#verdicts")).to_contain_text(
            "has 3mbit left, and the flow needs 5mbit"
        )

        page.get_by_label("Rate").fill("lots")
        page.get_by_role("button", name="Reserve").click()
        expect(page.locator("#outcome.bad")).to_contain_text("'lots'")
        page.get_by_label("Rate").fill("50mbit")
        page.get_by_role("button", name="Reserve").click()
        expect(page.locator("#reservations")).to_contain_text("50mbit to udp 5001: a › img-src")
        eventually(lambda: bar_length(page, "reserved", 1) > 20)
        assert bar_length(page, "reserved", 0) == 0

        page.get_by_role("button", name="Show").click()
        expect(page.locator("#flow line")).to_have_count(2)
        for rate_bps, level in ((2_600_000, "busy"), (8_000_000, "dropping")):
            with sending(lab, rate_bps):
                expect(page.locator(f'[data-link="0"].{level}')).to_have_count(1)
        click_on(page, '[data-link="1"] .wire')
        page.get_by_role("button", name="Fail").click()
        expect(page.locator(".link.down")).to_have_count(2)
        expect(page.locator("#classes li").last).to_have_text("premium: a › c")
        expect(page.locator("#log")).to_contain_text("no carrier")
        page.reload()
        expect(page.locator("#log")).to_contain_text("no carrier")
        click_on(page, '[data-link="1"] .wire')
        page.get_by_role("button", name="Restore").click()
        expect(page.locator(".link.down")).to_have_count(0)
        page.get_by_role("button", name="Release").click()
        expect(page.locator("#reservations li")).to_have_count(0)
        assert not lab.client("a").reservations()
        assert (page.locator("img").count(), page.title()) == (0, f"qospf lab {lab.record.name}")

        stop_daemon(lab, "plain")
        expect(page.locator(".node.lost")).to_have_text("plain (lost)")
        expect(page.get_by_role("alert")).to_contain_text("daemon of plain")
        start_daemon(lab, "plain")
        expect(page.get_by_role("alert", include_hidden=True)).to_be_empty()
        server.terminate()
        expect(page.get_by_role("alert")).to_contain_text("connection to qospf is lost")


def test_one_router_shows_its_network_with_the_loads_that_the_others_advertise(lab):
    restart_with(lab, "a", 'utilisation_interval = "1s"')
    wait_until_converged(lab, 60)
    with viewing(lab, "c") as (_, url), browsing(url) as page:
        for kind, count in (("capable", 3), ("incapable", 1), ("foreign", 1)):
            expect(page.locator(f".node.{kind}")).to_have_count(count)
        with sending(lab, 8_000_000):
            expect(page.locator(".link.dropping")).to_have_count(1)
            expect(page.locator("#labels .drops")).to_contain_text("drops")
            click_on(page, ".link.dropping .wire")
            expect(page.locator("#link")).to_contain_text("a 198.18.0.1: cost 1, 4mbit, sends")
        expect(page.locator(".link.dropping")).to_have_count(0)
        expect(page.get_by_role("button", name=re.compile("Reserve|Fail"))).to_have_count(0)

        click_on(page, '[data-node="a"] .shape')
        expect(page.locator("#classes li")).to_contain_text(
            ["best-effort: c › a", "premium: c › img"]
        )
        page.get_by_role("button", name="Probe").click()
        expect(page.locator("#outcome")).to_contain_text("The best is c › img")
        expect(page.locator("#probes .trail")).not_to_have_count(0)
        click_on(page, '[data-node="c"] .shape')
        expect(page.locator("#neighbors tr", has_text="Full")).to_have_count(4)
        page.get_by_text("Routes").click()
        expect(page.locator("#routes tr", has_text="198.19.0.1/32")).to_have_count(2)
        page.get_by_text("Queues in use").click()
        expect(page.locator("#queues")).to_contain_text("control")

        lab.set_link("a", "c", up=False)
        expect(page.locator(".link.down")).to_have_count(2)
        lab.set_link("a", "c", up=True)
        expect(page.locator(".link.down")).to_have_count(0)


def test_zooming_dragging_tooltips_and_colours(lab):
    def gap():
        return math.dist(*(place_of(page, f'[data-node="{name}"] .shape') for name in "ac"))

    with viewing(lab) as (_, url), browsing(url) as page:
        expect(page.locator(".node")).to_have_count(5)
        (x, y), before = place_of(page, '[data-node="a"] .shape'), gap()
        page.mouse.move(x, y)
        expect(page.get_by_role("tooltip")).to_have_text(
            "a, 198.19.0.1, qospf router with DiffServ"
        )
        page.mouse.wheel(0, -100)
        eventually(lambda: gap() > 1.2 * before)
        page.get_by_role("button", name="Fit").click()
        page.mouse.move(x, y)
        page.mouse.down()
        page.mouse.move(x + 30, y + 20, steps=3)
        page.mouse.up()
        assert place_of(page, '[data-node="a"] .shape') == pytest.approx((x + 30, y + 20), abs=2)
        expect(page.locator(".node.picked")).to_have_count(0)

        for name in "ac":
            click_on(page, f'[data-node="{name}"] .shape')
        expect(page.locator("#classes .key")).to_have_count(2)
        script = "keys => keys.map(key => getComputedStyle(key).backgroundColor)"
        colours = page.locator(".key:not(.host, .incapable)").evaluate_all(script)
        assert len(set(colours)) == len(colours) == 13


@pytest.mark.parametrize("router", [None, "a"], ids=["of a lab", "of a router"])
def test_only_our_own_page_with_the_token_is_served(lab, router):
    with viewing(lab, router) as (_, url):
        parts = urlsplit(url)

        def status(method, path, body=None, **headers):
            connection = http.client.HTTPConnection(parts.netloc)
            connection.request(method, path, body, {"X-Qospf-Token": parts.fragment} | headers)
            return connection.getresponse().status

        fail = json.dumps({"link": 0, "node": "a", "up": False})
        for headers in (
            {"X-Qospf-Token": ""},
            {"X-Qospf-Token": "é"},
            {"Origin": "http://example.test"},
            {"Origin": "http://127.0.0.1:1"},
            {"Host": f"example.test:{parts.port}"},
        ):
            assert status("POST", "/api/link", fail, **headers) == 403
            assert status("GET", "/api/state", **headers) == 403
        assert status("GET", "/", Host="localhost.example.test") == 403
        for body in ("", "[]", "{", '{"link": 9}', '{"link": 0, "node": "bird", "up": false}'):
            assert status("POST", "/api/link", body) == 400
        assert status("GET", "/api/link") == status("GET", "/../server.py") == 400
        assert status("GET", "/api/state") == 200
        assert not router or status("POST", "/api/link", fail) == 400
        assert lab.client("a").interfaces()[1]["carrier"]


def test_the_map_of_a_lab_and_of_a_router_switch_to_ipv6():
    links = [
        {"endpoints": ["a", "c"], "cost": 1, "ipv6": False},
        {"endpoints": ["a", "b"], "link_local_only": True},
        {"endpoints": ["b", "c"], "link_local_only": True},
    ]
    with lab_of({"ipv6": True, "nodes": {name: {} for name in "abc"}, "links": links}) as lab:
        for router in (None, "a"):
            with viewing(lab, router) as (_, url), browsing(url) as page:
                page.locator("#from").select_option("a")
                page.locator("#to").select_option("c")
                expect(page.locator("#classes li").first).to_have_text("best-effort: a › c")
                page.locator("#family").select_option("IPv6")
                expect(page.locator("#classes li").first).to_have_text("best-effort: a › b › c")
                page.get_by_role("button", name="Probe").click()
                expect(page.locator("#outcome")).to_have_text("The best is a › b › c.")
                expect(page.locator("#probes .trail")).not_to_have_count(0)
                click_on(page, '[data-node="a"] .shape')
                expect(page.locator("#router-name")).to_contain_text("a, 2001:2::c613:1,")
                expect(page.locator("#neighbors tr", has_text="fe80::")).to_have_count(1)


def test_it_names_areas_and_reserves_across_them():
    links = [{"endpoints": list(ends), "area": area} for area, ends in enumerate(("ab", "bc"))]
    with (
        lab_of({"nodes": {name: {} for name in "abc"}, "links": links}) as lab,
        viewing(lab) as (_, url),
        browsing(url) as page,
    ):
        for area in "01":
            expect(page.locator("svg text", has_text=f"area {area}")).to_have_count(1)
        for name in "ac":
            click_on(page, f'[data-node="{name}"] .shape')
        expect(page.locator("#classes li")).to_contain_text(["a › b › c"] * 2)
        page.get_by_role("button", name="Reserve").click()
        expect(page.locator("#reservations li")).to_contain_text("a › b › c")
