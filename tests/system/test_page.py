"""The control-room page, in a headless browser."""

import json
import re
import shutil
import subprocess
import threading
import urllib.error
import urllib.request
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from browser import fits_the_screen
from google.transit.gtfs_realtime_pb2 import FeedMessage
from harness import NETWORK, SAMPLE, binary, eventually, free_port, replay, sample, sample_files
from playwright.sync_api import expect
from test_api import SPARES, TOKENS, UNTIL
from test_demo import wait_for_opening

PUSHED_FIELDS = ("vehicle_id", "event_timestamp", "latitude", "longitude", "route_id")


@pytest.fixture
def with_proposal(start_daemon, tmp_path):
    def start(config="", token=None):
        daemon = start_daemon(*NETWORK, *sample_files(tmp_path, UNTIL), config=SPARES + config)
        eventually(lambda: daemon.metric("proposal_open") and daemon.metric("event_time_seconds") >= 1773101090)
        return daemon, daemon.client(token)("GetProposal").proposal

    return start


def confirm(page, name, reason=None):
    """Answers the dialog by keyboard."""
    expect(page.get_by_label("Your name")).to_be_focused()
    page.keyboard.type(name)
    if reason:
        page.keyboard.press("Tab")
        page.keyboard.type(reason)
    page.keyboard.press("Enter")


def tab_to(page, target):
    for _ in range(40):
        page.keyboard.press("Tab")
        if target.evaluate("element => element === document.activeElement"):
            return
    pytest.fail("the keyboard does not reach it")


def test_a_breakdown_is_found_and_its_remedy_reaches_drivers_and_both_feeds(page, start_demo):
    # With one bus out, the gain from a spare is not always clear of the noise, and then nothing is proposed.
    demo = start_demo("--calm", *["--incident", "breakdown:A@07:10+60"] * 2, "--speed", 30)
    wait_for_opening(demo)
    page.goto(f"http://{demo.http}/")
    incident = page.locator(".incident[data-kind=silent_bus]").first
    expect(incident).to_contain_text(re.compile(r"since 07:1\d .* costs riders \d+ minutes an hour"))
    expect(incident.locator(".summary")).to_have_text(re.compile(r"bus-\d+, on route A .* near \w+"))
    expect(incident.locator(".remedy")).to_contain_text(re.compile(r"Call the driver.* Proposal \d+"))

    tab_to(page, incident.get_by_role("button", name="Review proposal"))
    page.keyboard.press("Enter")
    expect(page.get_by_role("dialog")).to_contain_text(re.compile(r"Riders save.*minutes an hour.*Send a bus to A"))
    assert demo.metric("plan_version") == 1
    confirm(page, "day desk", "breakdown on A")
    expect(page.locator("#outcome")).to_contain_text("Plan 2")
    [change] = demo.client()("ListPlanHistory").changes
    assert (change.action, change.author, change.reason) == ("approve", "day desk", "breakdown on A")

    updates, alerts = (
        FeedMessage.FromString(demo.get(f"/corridors/all/{name}.pb")) for name in ("trip-updates", "alerts")
    )
    [planned] = [route for route in demo.client()("GetPlan").plan.routes if route.route_id == "A"]
    cancelled = {change.trip_id for change in planned.trip_changes if not change.HasField("time")}
    trips = [entity.trip_update.trip for entity in updates.entity]
    assert cancelled and cancelled <= {trip.trip_id for trip in trips if trip.schedule_relationship == trip.CANCELED}
    [alert] = [entity.alert for entity in alerts.entity if entity.alert.informed_entity[0].route_id == "A"]
    assert f"every {planned.headway_minutes:g} minutes" in alert.description_text.translation[0].text

    # The route's row goes by the new plan, and no longer by the timetable.
    planned = eventually(lambda: {each.route_id: each for each in demo.client()("GetStatus").status.routes})["B"]
    assert planned.planned_headway_secs < 15 * 60
    expect(page.locator(".route[data-key=B]")).not_to_contain_text("due 15 min")

    expect(page.locator("#holds .countdown").first).to_be_visible()
    page.set_viewport_size({"width": 360, "height": 740})
    page.get_by_role("link", name="Drivers' page").click()
    page.get_by_role("link", name="West Gate").click()
    timer = page.get_by_role("timer").first
    expect(timer).to_have_text(re.compile(r"\d+:\d\d"))
    expect(page.locator(".card.wait").first).to_contain_text(
        re.compile(r"Wait at West Gate.*Leave at 0.*Gap ahead.*Gap behind")
    )
    assert fits_the_screen(page)
    [bus, *_] = [bus for line in demo.client()("ListLines", route_ids=["A"]).lines for bus in line.buses]
    page.goto(f"http://{demo.http}/driver?bus={bus.vehicle_id}")
    expect(page.locator(".order")).to_contain_text("Route A is running every")
    demo.stop()
    expect(page.locator("#stale")).to_be_visible()
    expect(page.locator("#advice")).to_contain_text("Route A is running every")
    expect(page.locator(".instruction")).to_have_text(re.compile("Ask the control centre for your times|Wait at"))


def test_the_service_is_changed_from_the_form_and_a_false_incident_is_dismissed(page, with_proposal):
    daemon, _ = with_proposal()
    client = daemon.client()
    page.goto(f"http://{daemon.http}/")
    page.get_by_text("Change the service", exact=True).click()
    form = page.locator("#change-form")
    form.locator("[name=route]").select_option("T")
    form.locator("[name=trip]").select_option("T-0-0814")
    form.get_by_role("button").click()
    expect(page.get_by_role("dialog")).to_contain_text(re.compile(r"Cancel the 08:14 of route T.*Riders lose"))
    assert not client("ListServiceChanges").service_changes
    confirm(page, "day desk", "<b>no</b> driver")
    expect(page.locator("#changes")).to_contain_text(re.compile(r"1\. Cancel the 08:14.*<b>no</b> driver"))

    page.get_by_text("Change the service", exact=True).click()
    form.get_by_label("What to do").select_option("close_stops")
    form.locator("[name=route]").select_option("T")
    form.locator("[name=stops]").select_option(["1014", "1016"])
    form.get_by_role("button").click()
    page.locator("#reason").fill("road works")
    page.keyboard.press("Enter")
    page.get_by_role("button", name="Extend").click()
    page.locator("#until").fill("2026-03-12T18:00")
    page.locator("#reason").fill("more road works")
    page.keyboard.press("Enter")
    expect(page.locator("#changes")).to_contain_text("until 12 Mar 18:00")
    page.get_by_role("button", name="Undo").last.click()
    page.locator("#reason").fill("a driver was found")
    page.keyboard.press("Enter")
    expect(page.locator("#changes")).not_to_contain_text("Cancel the")
    assert [each.kind for each in client("ListServiceChanges").service_changes] == ["close_stops"]

    count = daemon.metric("incidents_open")
    page.get_by_role("button", name="Dismiss").first.click()
    page.keyboard.press("Enter")
    expect(page.locator(".incident")).to_have_count(int(count) - 1)
    assert daemon.metric("incidents_open") == count - 1
    assert sum(each.is_dismissed for each in client("ListIncidents", with_closed=True).incidents) == 1
    page.set_viewport_size({"width": 360, "height": 740})
    page.get_by_text("Change the service", exact=True).click()
    assert fits_the_screen(page)


def test_a_past_file_says_its_age_and_one_drivers_time_counts_down(page, with_proposal):
    daemon, _ = with_proposal()
    page.goto(f"http://{daemon.http}/")
    expect(page.locator("#past")).to_have_text(re.compile(r"Past data: Tue, 10 Mar 2026, [\d,]+ days old"))
    for width in (360, 1280, 3840):
        page.set_viewport_size({"width": width, "height": 2160})
        assert fits_the_screen(page), width

    page.set_viewport_size({"width": 360, "height": 740})
    at_terminals = [hold for hold in daemon.client()("ListHolds").holds if hold.is_terminal]
    latest = max(at_terminals, key=lambda hold: hold.depart_time.seconds)
    page.locator("#holds").get_by_role("link", name=latest.vehicle_id).click()
    timer = page.get_by_role("timer")
    expect(timer).not_to_have_text(timer.text_content())
    assert timer.bounding_box()["height"] > 80 and fits_the_screen(page)
    expect(page.locator("#stale")).to_contain_text("OLD DATA: this is Tue, 10 Mar 2026")


@pytest.mark.chromium
def test_an_incident_is_taken_by_name_and_the_day_is_played_back_and_reported(page, with_proposal, tmp_path):
    daemon, _ = with_proposal()
    page.goto(f"http://{daemon.http}/")
    page.get_by_role("button", name="Acknowledge").first.click()
    confirm(page, "<b>day</b> desk")
    expect(page.locator(".incident .taken")).to_have_text("✓ <b>day</b> desk")
    expect(page.locator(".time-distance .predicted").first).to_be_attached()

    page.get_by_label("Look back").press("Home")
    expect(page.locator("#past")).to_have_text("Looking back")
    expect(page.locator("#holds")).to_be_hidden()
    page.get_by_label("Look back").fill(str(1773096120_000))
    expect(page.locator("#moment-words")).to_have_text(re.compile(r"06:42, efficiency \d+"))
    expect(page.locator(".incident")).to_contain_text("T02")
    expect(page.locator(".track .bus").nth(3)).to_be_visible()
    page.get_by_role("button", name="Play").click()
    expect(page.locator("#moment-words")).to_contain_text(re.compile(r"06:4[4-9]|06:5|07:"))
    page.get_by_role("button", name="Back to now").click()
    expect(page.locator("#holds")).to_be_visible()

    with page.expect_download() as download:
        page.get_by_role("button", name="Report of 2026-03-10").click()
    download.value.save_as(tmp_path / "report.html")
    page.goto((tmp_path / "report.html").as_uri())
    expect(page.get_by_role("cell", name="<b>day</b> desk")).to_be_visible()


def test_the_demo_moves_takes_an_approval_and_goes_stale_and_comes_back(page, start_demo):
    # At this speed, the proposal that the morning opens with stays open for a minute.
    demo = start_demo("--speed", 30)
    wait_for_opening(demo)
    page.goto(f"http://{demo.http}/")
    expect(page.locator("#simulated")).to_be_visible()
    expect(page.locator("#clock")).to_contain_text("07:")
    rate = page.locator(".gauge .rate")
    expect(rate).to_contain_text("%")
    expect(rate).not_to_have_text(rate.text_content())
    expect(page.locator(".forecast")).to_contain_text("% in 30 min")
    expect(page.locator(".track .bus").nth(2)).to_be_visible()
    expect(page.locator(".time-distance polyline").nth(8)).to_be_attached()
    expect(page.locator("#map .roads").first).to_be_attached()
    expect(page.locator("#priority")).to_contain_text(re.compile("Riders' minutes.*Not granting priority"))

    # By keyboard, and across refreshes.
    page.get_by_role("button", name="Approve").focus()
    expect(page.locator("#clock")).not_to_have_text(page.locator("#clock").text_content())
    page.keyboard.press("Enter")
    page.keyboard.press("Escape")
    assert demo.client()("GetPlan").plan.version == 1
    page.keyboard.press("Enter")
    confirm(page, "control room", "peak")
    expect(page.locator("#outcome")).to_contain_text("Plan 2")
    assert demo.client()("GetPlan").plan.version == 2
    expect(page.locator(".period .change")).to_have_text("plan 2")
    expect(page.locator("#history")).to_contain_text("Approve by control room")
    page.get_by_text("The five methods compared").click()
    expect(page.locator("#methods tbody tr")).to_have_count(5)

    expect(page.locator("#stale")).to_be_hidden()
    demo.stop()
    expect(page.locator("#stale")).to_contain_text("STALE")
    demo.command[demo.command.index("--http") + 1] = demo.http
    demo.start()
    expect(page.locator("#stale")).to_be_hidden()


@pytest.mark.chromium
def test_a_feeds_names_stay_text_and_assumed_or_stale_figures_say_so(page, start_daemon, tmp_path):
    gtfs, name = shutil.copytree(SAMPLE / "gtfs", tmp_path / "gtfs"), "<script>window.ran=1</script><img src=x>"
    for file, plain in (("stops.txt", "Stop 1001"), ("agency.txt", "Simulated Corridor"), ("routes.txt", "T,Trunk")):
        (gtfs / file).write_text((gtfs / file).read_text().replace(plain, name + (",Trunk" if "," in plain else "")))
    positions = sample_files(tmp_path, "07:00")[:2]
    daemon = start_daemon("--gtfs", gtfs, *positions, "--boardings-per-hour", 300, config="[positions]\nstale_secs = 8")
    page.goto(f"http://{daemon.http}/")
    expect(page.locator("#assumed")).to_be_visible()
    page.locator(".badge[data-route=T]").click()
    for place in (".names button", ".badge[data-route=T]", "#agency"):
        expect(page.locator(place).first).to_have_text(name)
    assert page.evaluate("[window.ran, document.images.length, document.scripts.length]") == [None, 0, 1]
    expect(page.locator("#stale")).to_contain_text("no bus position")
    expect(page.locator(".gauge .rate")).to_have_text("no rate")
    expect(page.locator("#holds")).to_contain_text("It is not known which buses are waiting")

    replay(tmp_path / "out", "--gtfs", gtfs, "--signals", SAMPLE / "signals.csv", *positions, "--mode", "auto")
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.goto((tmp_path / "out/report.html").as_uri())
    for place in ("h1", "td", "h4"):
        expect(page.locator(place, has_text=name).first).to_be_visible()
    assert page.evaluate("[window.ran, document.images.length, document.scripts.length]") == [None, 0, 0]
    assert len(requests) == 1 and page.get_by_role("img").count() == 7


def test_with_no_demand_given_the_gauge_says_that_it_is_implied(page, start_daemon, tmp_path):
    positions = sample_files(tmp_path, "07:00")[:2]
    daemon = start_daemon("--gtfs", SAMPLE / "gtfs", *positions, config="[positions]\nstale_secs = 3600")
    page.goto(f"http://{daemon.http}/")
    expect(page.get_by_text("Demand implied by the timetable")).to_be_visible()
    expect(page.locator(".gauge .rate")).to_contain_text("%")


def test_it_takes_the_apis_tokens(page, with_proposal):
    daemon, _ = with_proposal(TOKENS, "read-0123456789abcdef")
    page.goto(f"http://{daemon.http}/")

    def sign_in(token):
        page.locator("#token").fill(token)
        page.keyboard.press("Enter")

    sign_in("wrong")
    expect(page.locator("#sign-in-fault")).to_contain_text("not known")
    sign_in("read-0123456789abcdef")
    expect(page.locator(".proposal")).to_be_visible()
    expect(page.locator("#read-only")).to_be_visible()
    expect(page.get_by_role("button", name=re.compile("Approve|Reject|Acknowledge|Dismiss"))).to_have_count(0)
    page.get_by_role("button", name="Sign out").click()
    expect(page.locator("#token")).to_be_visible()
    expect(page.locator(".proposal")).to_have_count(0)


@pytest.mark.chromium
def test_a_second_tab_is_not_told_that_its_approval_worked(new_page, with_proposal):
    daemon, _ = with_proposal()
    tabs = [new_page(), new_page()]
    for tab in tabs:
        tab.goto(f"http://{daemon.http}/")
        expect(tab.locator("#plan")).to_contain_text(re.compile(r"The timetable is in force.*Proposal \d"))
        tab.get_by_role("button", name="Approve").click()
    for tab, outcome in zip(tabs, ("Plan 2 was put in force", "Refused"), strict=True):
        confirm(tab, "day desk", "peak")
        expect(tab.locator("#outcome")).to_contain_text(outcome)


def test_it_does_not_say_that_all_is_well_before_any_position_and_a_failed_download_is_told(page, start_daemon):
    daemon = start_daemon(*NETWORK, "--positions", "grpc://", config="[positions]\nstale_secs = 3600")
    page.goto(f"http://{daemon.http}/")
    expect(page.locator("#incidents")).to_contain_text(re.compile("Nothing is known yet|No service is due"))
    page.get_by_text("The five methods compared").click()
    expect(page.locator("#methods")).to_have_text(re.compile(r"^No usable positions|^Positions have"))
    pings = [
        {"vehicle_label": f"<i>{row['vehicle_id']}", **{key: row[key] for key in PUSHED_FIELDS}}
        for row in sample("positions", until="06:30")
    ]
    daemon.client()("PushEvents", positions=pings)
    expect(page.locator(".buses button").first).to_contain_text("<i>")
    page.route("**/GetReport", lambda route: route.abort())
    page.get_by_role("button", name="Report of").click()
    expect(page.locator("#report-fault")).to_have_text("There is no report: no answer came.")


@pytest.mark.chromium
def test_another_site_cannot_approve(page, with_proposal):
    daemon, proposal = with_proposal("[server]\nhosts = ['ours.test']")
    approval = json.dumps({"proposal_id": proposal.id, "change": {"expected_version": 1}})
    send = """([url, body, mode, type]) =>
        fetch(url, { method: "POST", body, mode, headers: { "Content-Type": type } }).then((reply) => reply.status, String)"""

    class Blank(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.send_header("Content-Type", "text/html")
            self.end_headers()

    with HTTPServer(("127.0.0.1", free_port()), Blank) as site:
        threading.Thread(target=site.serve_forever, daemon=True).start()
        page.goto(f"http://127.0.0.1:{site.server_port}/")
        for mode, kind in (("cors", "application/json"), ("no-cors", "application/json"), ("no-cors", "text/plain")):
            page.evaluate(send, [f"http://{daemon.http}/api/ApproveProposal", approval, mode, kind])
        site.shutdown()
    foreign = {"Content-Type": "application/json", "Origin": "http://other.test"}
    with pytest.raises(urllib.error.HTTPError, match="403"):
        urllib.request.urlopen(
            urllib.request.Request(f"http://{daemon.http}/api/ApproveProposal", approval.encode(), foreign)
        )

    port, own_site = daemon.http.split(":")[1], ["/api/ApproveProposal", approval, "same-origin", "application/json"]
    page.goto(f"http://other.test:{port}/healthz")
    assert page.evaluate(send, own_site) == 403 and daemon.metric("plan_version") == 1
    assert "frame-ancestors 'none'" in page.goto(f"http://ours.test:{port}/").headers["content-security-policy"]
    assert page.evaluate(send, own_site) == 200 and daemon.metric("plan_version") == 2


def test_two_hundred_routes_in_two_corridors(page, start_daemon, tmp_path):
    hours = ["--from", "05:00", "--until", "05:05"]
    subprocess.run([binary(), "simulate", "--city", "4848", *hours, "--out", tmp_path], check=True, capture_output=True)
    corridors = "".join(
        f"[[corridors]]\nname = '{name}'\nroutes = {[f'R{number}' for number in numbers]}\n"
        for name, numbers in (("city", range(1, 201)), ("suburb", (201, 202)))
    )
    files = [
        "--gtfs",
        tmp_path / "gtfs",
        "--signals",
        tmp_path / "signals.csv",
        "--positions",
        tmp_path / "vehicle_locations.csv",
    ]
    daemon = start_daemon(*files, config=f"[positions]\nstale_secs = 600\n{corridors}")
    daemon.wait_for(positions=json.loads((tmp_path / "score.json").read_text())["positions"])
    page.goto(f"http://{daemon.http}/#suburb")
    expect(page.locator(".route")).to_have_count(2)
    page.get_by_role("link", name=re.compile(r"\d+ open in city")).click()
    expect(page.locator(".route")).to_have_count(200)
    page.get_by_label("Find a route").fill("r137")
    expect(page.locator(".badge")).to_have_text(["R137"])
    assert page.evaluate(
        "document.documentElement.scrollWidth <= innerWidth && document.body.scrollHeight < 2 * innerHeight"
    )
