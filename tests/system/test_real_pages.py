"""The pages, on real agencies' recordings."""

import re
from collections import defaultdict
from itertools import accumulate

import pytest
from browser import fits_the_screen
from harness import replay
from playwright.sync_api import expect
from recordings import KINGSTON, PUSHED, TORONTO, WASHINGTON, play, push

PHONE, LAPTOP, WALL = ({"width": width, "height": height} for width, height in ((360, 740), (1366, 768), (3840, 2160)))
# The width of A4 paper within its margins.
A4_PIXELS = 718


@pytest.fixture
def start_on(start_daemon):
    def start(recording, *args, config=""):
        return start_daemon("--gtfs", recording.gtfs, "--positions", "grpc://", *args, config=PUSHED + config)

    return start


def times(client):
    buses = client("ListDriverAdvice").vehicle_ids
    advice = [each for bus in buses for each in client("ListDriverAdvice", vehicle_id=bus).advice]
    return {each.vehicle_id: each.depart_time.seconds for each in advice if each.at_stop}


@pytest.mark.parametrize(("recording", "hours"), [(KINGSTON, ("14:31", "15:31")), (WASHINGTON, ("12:00", "14:00"))])
def test_every_bus_that_waits_for_its_trip_has_a_time_that_is_not_pulled_in(start_on, recording, hours):
    client = start_on(recording).client()
    pings = recording.between(*hours)
    waits = recording.waits(pings)
    told = defaultdict(list)
    for now in play(client, pings, 15):
        for wait in waits:
            if wait.from_secs <= now < wait.until_secs:
                advice = client("ListDriverAdvice", vehicle_id=wait.vehicle).advice
                told[wait].append((now, advice[0].depart_time.seconds if advice else 0))
    assert len(told) >= 30
    for wait, looks in told.items():
        # Before a driver signs on, nothing says which trip is theirs. After its time, a bus may be creeping out.
        assert all(time for now, time in looks if wait.signed_on_secs <= now < wait.due_secs), (wait, looks)
        given = [time for _, time in looks if time]
        assert all(latest - time <= 60 for latest, time in zip(accumulate(given, max), given, strict=True)), wait


def test_a_restart_keeps_promised_times_and_the_last_hours_trips(start_on, tmp_path):
    daemon = start_on(WASHINGTON, "--state", tmp_path / "state")
    push(daemon.client(), WASHINGTON.between("12:00", "13:11"))
    before = {hold.vehicle_id: hold for hold in daemon.client()("ListHolds").holds if hold.at_stop}
    assert before
    daemon.stop()
    # With no hold allowed, only a promise can keep a bus later than its trip's time.
    (daemon.folder / "headwayd.toml").write_text(PUSHED + "holding.max_terminal_hold_secs = 0")
    daemon.start()
    client = daemon.client()
    push(client, WASHINGTON.between("13:11", "13:11:10"))
    after = times(client)
    held = {bus: hold.depart_time.seconds for bus, hold in before.items() if hold.hold_secs > 60}
    assert held and all(after[bus] >= secs - 60 for bus, secs in held.items()), (before, after)
    assert all(len(line.trails) >= 3 for line in client("ListLines", route_ids=["C53"], with_trails=True).lines)


def test_a_supervisor_has_one_page_for_a_terminal_and_a_drivers_time_outlasts_a_lost_connection(start_on, page):
    daemon = start_on(KINGSTON)
    pings = KINGSTON.between("14:31", "15:01")
    push(daemon.client(), pings)
    page.set_viewport_size(PHONE)
    page.goto(f"http://{daemon.http}/driver")
    page.get_by_role("link", name="Cataraqui Centre").click()
    platforms = [stop for stop in KINGSTON.table("stops.txt") if stop["stop_name"] == "Cataraqui Centre"]
    latest = {ping.vehicle: ping for ping in pings}.values()
    there = [ping.vehicle for ping in latest if ping.trip and any(ping.metres_from(stop) < 50 for stop in platforms)]
    assert len(platforms) == 8 and len(there) >= 3
    for vehicle in there:
        expect(page.locator(f".card[data-key='{vehicle}']")).to_be_visible()
    assert fits_the_screen(page)

    page.goto(f"http://{daemon.http}/driver?bus=3490102401")
    expect(page.locator(".card")).to_contain_text(re.compile("Wait at Downtown.*Leave at 15:03:00"))
    daemon.kill()
    expect(page.locator("#stale")).to_contain_text("the control centre is not answering")
    expect(page.locator(".card")).to_contain_text("Leave at 15:03:00")


@pytest.mark.chromium
def test_kingstons_rows_diagram_and_incidents_agree_with_its_pings(start_on, page):
    daemon = start_on(KINGSTON)
    pings = KINGSTON.between("14:31", "14:57")
    push(daemon.client(), pings)
    page.goto(f"http://{daemon.http}/")
    page.get_by_label("Find a route").fill("express")
    expect(page.locator(".badge[data-route='1']")).to_have_count(0)
    page.locator(".badge[data-route='702']").click()
    expect(page.locator("#route-title")).to_contain_text("702")
    named = {ping.vehicle for ping in {ping.vehicle: ping for ping in pings}.values() if ping.route == "702"}
    expect(page.locator(".buses button b")).to_have_count(len(named))
    assert set(page.locator(".buses button b").all_text_contents()) == named
    counts = re.search(r"(\d+) on the road, (\d+) waiting", page.locator(".route[data-key='702']").text_content())
    assert sum(map(int, counts.groups())) == len(named)
    # It came in behind another bus, and has been alone since it turned round at 14:51.
    expect(page.locator("#incidents")).not_to_contain_text("702 toward King's Crossing")
    inward = page.get_by_role("group", name="Toward Downtown")
    expect(inward.locator(".names")).to_contain_text("Cataraqui Centre")
    expect(inward.locator(".names")).not_to_contain_text("King's Crossing")

    page.get_by_role("button", name="3490101807").tap()
    expect(page.locator("#chosen")).to_contain_text(
        re.compile(r"It is \d min late.*Next stops.*Division / Barbara14:5")
    )
    page.get_by_role("button", name="King's Crossing North").tap()
    expect(page.locator("#chosen tbody tr").first).to_contain_text(re.compile(r"702349010180715:0\d"))


@pytest.mark.parametrize(
    ("recording", "hours"),
    [(KINGSTON, ("14:31", "15:05")), (WASHINGTON, ("12:00", "13:04")), (TORONTO, ("07:30", "08:30"))],
)
def test_every_screen_shows_the_trades_figures_a_named_map_and_whole_stop_names(start_on, page, recording, hours):
    daemon = start_on(recording)
    push(daemon.client(), recording.between(*hours))
    for size in (PHONE, LAPTOP, WALL):
        page.set_viewport_size(size)
        page.goto(f"http://{daemon.http}/")
        expect(page.locator(".performance")).to_contain_text(re.compile(r"Excess wait today-?\d+.*\d+ of \d+ seen"))
        expect(page.locator("#map .terminal").first).to_be_visible()
        expect(page.locator("#map .route-name").first).to_be_visible()
        assert fits_the_screen(page)
        assert page.locator(".names button, .time-distance span").evaluate_all(
            """names => names.length > 3 && names.every((name) =>
                parseFloat(getComputedStyle(name).fontSize) >= 12 && name.scrollWidth <= name.clientWidth + 1)"""
        )
        if size is not PHONE:
            box = page.locator("#map").bounding_box()
            assert box["y"] + box["height"] <= size["height"]


def test_yesterday_is_kept_whole_and_a_moment_has_its_address(start_on, page):
    daemon = start_on(KINGSTON)
    client = daemon.client()
    pings = KINGSTON.between("14:31", "15:23")
    push(client, pings)
    page.goto(f"http://{daemon.http}/")
    page.get_by_label("Look back").press("ArrowLeft")
    expect(page).to_have_url(re.compile(r"\?at=2026-01-16T20:2\d:00Z"))
    expect(page.locator("#map svg")).to_have_attribute("aria-label", re.compile(r"Map of [3-6]\d buses"))

    push(client, [ping._replace(secs=ping.secs + 86_400) for ping in pings if ping.secs < pings[0].secs + 600])
    assert len(client("ListDays").days) == 2
    page.goto(f"http://{daemon.http}/?at=2026-01-16T20:00:00Z")
    expect(page.locator("#moment-words")).to_contain_text("15:00")
    running = {ping.route for ping in KINGSTON.between("14:59", "15:01") if ping.route}
    shown = page.locator(".route", has_text=re.compile(r"[1-9]\d* on the road"))
    assert len(running) > 15 and shown.count() >= 0.8 * len(running)
    expect(page.locator("#day-curve path")).to_be_attached()
    page.get_by_role("button", name="Lowest").click()
    lowest = client("ListDays").days[1].lowest_efficiency
    expect(page.locator("#moment-words")).to_contain_text(f"efficiency {lowest:.1%}")
    page.goto(f"http://{daemon.http}/?at=2025-01-16T20:00:00Z")
    expect(page.locator("#moment-words")).to_contain_text("That moment is not kept")


@pytest.mark.chromium
def test_torontos_report_adds_up_and_prints_its_whole_day(page, tmp_path):
    positions = TORONTO.gtfs.parent / TORONTO.positions
    replay(tmp_path, "--gtfs", TORONTO.gtfs, "--positions", positions, "--no-plans")
    page.set_viewport_size({"width": A4_PIXELS, "height": 1000})
    page.goto((tmp_path / "report.html").as_uri())

    def shares(heading):
        table = page.locator("table", has=page.get_by_role("columnheader", name=heading, exact=True)).first
        return [float(text.rstrip("%")) for text in table.locator("td:nth-child(2)").all_text_contents()]

    *causes, shortfall = shares("Cause")
    routes = shares("Route")
    assert shortfall > 3 and routes == sorted(routes, reverse=True)
    assert sum(causes) == pytest.approx(shortfall, abs=0.3) and sum(routes) == pytest.approx(shortfall, abs=0.3)
    page.emulate_media(media="print")
    assert page.locator(".wide > *").evaluate_all(
        "all => all.every((each) => each.getBoundingClientRect().right <= innerWidth)"
    )
    expect(page.locator("svg .time", has_text="23:00").nth(6)).to_be_attached()
