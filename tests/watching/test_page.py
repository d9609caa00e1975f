"""The live page, driven in a real browser against real runs."""

import contextlib
import csv
import http.client
import math
import re
import shutil
import signal
import socket
import subprocess
import sys
import time

import numpy as np
import pytest
from command_line import refusal, run
from playwright.sync_api import expect, sync_playwright
from rooms import RATE, in_free_space

import sagedoa as sd
from sagedoa.cli.output import to_json
from sagedoa.watching.board import Board, Mark, Reader, Setup
from sagedoa.watching.server import Server

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
expect.set_options(timeout=40_000)


@pytest.fixture
def page():
    if CHROMIUM is None:
        pytest.skip("Chromium is not on the PATH; `make browser` installs it on Debian")
    errors = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET)
        page = browser.new_page()
        page.on("pageerror", lambda error: errors.append(error))
        page.on(
            "request",
            lambda request: request.url.startswith(("http://127.0.0.1:", "data:")) or errors.append(request.url),
        )
        yield page
        browser.close()
    assert errors == []


@contextlib.contextmanager
def watched(*arguments):
    command = [sys.executable, "-m", "sagedoa", *map(str, arguments), "--watch", "--port", "0"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as process:
        try:
            yield process, next(match[0].decode() for line in process.stderr if (match := re.search(rb"http\S+", line)))
        finally:
            process.kill()


def send(process, data):
    process.stdin.write(data)
    process.stdin.flush()


def drawn_bearing(page, key):
    """Clockwise from the top of the page."""
    x1, y1, x2, y2 = page.evaluate(
        """key => ["x1", "y1", "x2", "y2"].map(name =>
            Number(document.querySelector(`#compass [data-key="${key}"] .needle`).getAttribute(name)))""",
        key,
    )
    return math.degrees(math.atan2(x2 - x1, y1 - y2)) % 360


def dots(page):
    return page.evaluate(
        "[...document.querySelectorAll('#history .trace')].map(one => one.getAttribute('d')).join('')"
    ).count("M")


def test_a_pipe_of_sound_from_its_first_bearing_until_it_is_killed(page):
    ring = sd.Array.circular(4, 0.04)
    sound = in_free_space(ring, 70, 10, np.random.default_rng(0).normal(size=(1, 3 * RATE)))
    options = "--array", "circular:4:0.04", "--sample-type", "s16", "--sample-rate", RATE, "--heading", 20
    with watched("track", "-", *options) as (process, address):
        page.goto(address)
        expect(page.locator("#status")).to_have_attribute("data-state", "waiting")
        send(process, (3000 * sound.T).astype("<i2").tobytes())
        expect(page.locator("#history .trace")).to_have_attribute("d", re.compile("(M.*){6}"))
        assert drawn_bearing(page, "0") == pytest.approx(310, abs=1)
        expect(page.locator("#status")).to_contain_text("No data for")
        expect(page.locator("#compass [data-key]")).to_have_class(re.compile("old"))

        page.reload()
        expect(page.locator("#sources")).to_contain_text("310.")
        assert dots(page) == 6
        with page.expect_download() as download:
            page.get_by_text("Download the rows").click()
        rows = list(csv.DictReader(download.value.path().read_text().splitlines()))
        assert [float(row["time"]) for row in rows] == [0, 0.5, 1, 1.5, 2, 2.5]

        process.kill()
        expect(page.locator("#status")).to_have_text("Disconnected")


def test_the_fix_closes_in_and_a_stations_name_stays_text(page):
    def rows(times):
        errors = np.random.default_rng(times[0]).normal(size=len(times))
        lines = (
            f"<b>x</b>,{t},{10 * t},0,{math.degrees(math.atan2(600 - 10 * t, 500)) + e},1\n"
            for t, e in zip(times, errors, strict=True)
        )
        return "".join(lines).encode()

    with watched("locate", "-") as (process, address):
        page.goto(address)
        send(process, b"station,time,x,y,bearing,bearing_std\n" + rows(range(25)))
        fix = page.locator("#map .fix")
        first = float(fix.get_attribute("data-major"))
        send(process, b"a,row,that,is,not,one\n" + rows(range(25, 120)))
        process.stdin.close()
        expect(page.locator("#status")).to_have_text("Ended")
        page.wait_for_function("limit => document.querySelector('#map .fix')?.dataset.major < limit", arg=first / 5)
        x, y = map(float, re.search(r"x (\S+) m, y (\S+) m", page.locator("#fixes").inner_text()).groups())
        assert (x, y) == pytest.approx((600, 500), abs=8)
        expect(page.locator("#notes")).to_contain_text("line 27")
        expect(page.locator("#sources")).to_contain_text("<b>x</b>")
        expect(page.locator("#map")).to_contain_text("<b>x</b>")
        assert page.locator("b").count() == 0
        process.send_signal(signal.SIGINT)
        assert process.wait(20) == 0


def test_the_demo_shows_every_view_on_a_phone(page):
    page.set_viewport_size({"width": 360, "height": 700})
    with watched("demo") as (_, address):
        page.goto(address)
        expect(page.locator("#sources [data-key]")).to_have_count(2)
        expect(page.locator("#waterfall .box").first).to_be_visible()
        expect(page.locator("#map .fix").first).to_be_visible()
        page.locator("#sources button").last.click()
        expect(page.locator("#history [data-key]")).to_have_count(1)
        expect(page.locator("#compass [data-key]")).to_have_attribute("data-key", "1")
        assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_a_file_plays_at_its_own_pace_and_loses_no_row_to_a_browser_that_reads_nothing(tmp_path):
    line = sd.Array.linear(4, 0.5)
    np.save(tmp_path / "a.npy", sd.simulate(line, 60, wavelength=1, snapshots=2000, seed=0))
    options = "track", tmp_path / "a.npy", "--array", "linear:4:0.5", "--wavelength", 1, "--sample-rate", 1000, "--out"
    run(*options, tmp_path / "plain.csv")
    with watched(*options, tmp_path / "watched.csv") as (process, address):
        began = time.monotonic()
        with socket.create_connection(("127.0.0.1", int(address.split(":")[2][:-1]))) as stuck:
            stuck.sendall(b"GET /events HTTP/1.1\r\nHost: localhost\r\n\r\n")
            assert any(b"The page stays" in line for line in process.stderr)
        assert time.monotonic() - began > 1.8
    plain, played = (np.genfromtxt(tmp_path / name, delimiter=",") for name in ("plain.csv", "watched.csv"))
    np.testing.assert_allclose(played, plain, rtol=1e-5, atol=1e-6)


@pytest.fixture
def server():
    board = Board(Setup("a", ["label"], True))
    with board.rows, contextlib.closing(Server(board, to_json, 0, is_shared=False)) as server:
        yield server


def status_of(server, path, method="GET", **headers):
    with contextlib.closing(http.client.HTTPConnection(*server.server_address)) as connection:
        connection.request(method, path, headers=headers)
        return connection.getresponse().status


def test_the_server_only_reads_and_serves_only_its_own(server):
    assert server.server_address[0] == "127.0.0.1"
    assert [status_of(server, path) for path in ("/", "/map.js", "/../server.py", "/index.html/../../board.py")] == [
        200,
        200,
        404,
        404,
    ]
    assert (status_of(server, "/rows.csv", Host="example.org"), status_of(server, "/", "POST")) == (403, 501)
    server.token = "secret"
    assert [status_of(server, path) for path in ("/secret/", "/secret/rows.csv", "/", "/events", "/secre/")] == [
        200,
        200,
        403,
        403,
        403,
    ]


def test_a_port_in_use(server):
    assert "is in use" in refusal("demo", "--watch", "--port", server.server_address[1])
    assert "add --watch" in refusal("demo", "--share")


def test_a_long_run_keeps_little_and_downloads_all(server):
    board = server.board
    for k in range(20_000):
        board.add(Mark(str(k // 50), k, 10.0, 1.0), [k], [], None)
    news = board.news(Reader(), 0)
    assert (len(news["marks"]), len(news["sources"]), news["marks"][-1].time) == (6000, 100, 19_999)
    assert b"".join(board.download()).split()[1:] == [str(k).encode() for k in range(20_000)]
