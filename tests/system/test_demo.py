"""The demo, holding advice, and the simulator as a source."""

from datetime import UTC, datetime

from grpc import StatusCode
from harness import NETWORK, ROOT, eventually, replay, sample_files, simulate

# 07:05 on the first morning that is shown.
OPENING = datetime(2026, 3, 9, 23, 5, tzinfo=UTC).timestamp()
# The default of holding.max_hold_secs.
MAX_HOLD_SECS = 90
# The default of tracking.reorder_secs. A miss is flagged no sooner than this after it happens.
REORDER_SECS = 45


def wait_for_opening(demo):
    eventually(lambda: (demo.metric("event_time_seconds") or 0) >= OPENING)


def test_the_demo_starts_warm_and_says_that_it_is_simulated(start_demo):
    demo = start_demo()
    wait_for_opening(demo)
    client = demo.client()
    assert client("GetStatus", corridor="all").status.efficiency > 0.8
    assert client("ListCorridors").corridors[0].simulated and demo.metric("simulated") == 1
    assert "SIMULATED" in demo.log and f"http://{demo.http}/" in demo.log
    # Play goes on while this client connects, so it asks for the earlier misses too.
    times = (reply.miss.time.seconds for reply in client("WatchPriorityMisses", after_sequence=0))
    first_in_play = next(time for time in times if time + REORDER_SECS >= OPENING)
    # Twenty seconds of play, counted in simulated time.
    assert first_in_play < OPENING + 20 * 24
    demo.stop()


def test_it_plays_one_morning_after_another_and_resumes_from_its_state(start_demo, tmp_path):
    demo = start_demo("--speed", 10_000, "--state", tmp_path / "state")
    eventually(lambda: (demo.metric("event_time_seconds") or 0) > OPENING + 86_400 and demo.metric("efficiency_ratio"))
    reached = demo.metric("event_time_seconds")
    demo.stop()
    demo.start()
    # With no state, it would begin again two mornings earlier.
    assert demo.metric("event_time_seconds") >= reached
    eventually(
        lambda: (demo.metric("event_time_seconds") or 0) > OPENING + 2 * 86_400 and demo.metric("efficiency_ratio")
    )


def test_approving_a_proposal_puts_its_buses_on_the_road(start_demo):
    # Two buses down on one route are clearly worth a spare. Once they are repaired, that makes one more than before.
    demo = start_demo("--calm", *["--incident", "breakdown:A@07:10+60"] * 2, "--speed", 180)
    wait_for_opening(demo)
    client = demo.client()
    proposal = eventually(lambda: (each := client("GetProposal").proposal).vehicles > 22 and each)
    assert demo.metric("buses_tracked") <= 22
    client("ApproveProposal", proposal_id=proposal.id, change={"expected_version": proposal.plan_version})
    eventually(lambda: (demo.metric("buses_tracked") or 0) > 22)


def test_holds_are_streamed_capped_and_obeyed(start_demo):
    demo = start_demo("--speed", 60)
    wait_for_opening(demo)
    client = demo.client()
    holds = []
    # How many replies an hour brings depends on the machine, so this goes by the data's clock.
    for reply in client("WatchHolds"):
        holds += reply.holds
        if demo.metric("event_time_seconds") > OPENING + 55 * 60:
            break
    along = [hold for hold in holds if not hold.is_terminal]
    assert {hold.route_id for hold in along} == {"T"} and any(hold.is_terminal for hold in holds)
    assert all(hold.explanation for hold in holds)
    longest = max(along, key=lambda hold: hold.hold_secs)
    assert MAX_HOLD_SECS - 5 <= longest.hold_secs <= MAX_HOLD_SECS and longest.reason == "cap"

    lines = client("ListLines", route_ids=["T"], with_trails=True).lines
    assert [len(line.stops) for line in lines] == [13, 13] and all(len(line.trails) > 10 for line in lines)
    left = {
        (trail.vehicle_id, stop.stop_id): point.time.seconds
        for line in lines
        for trail in line.trails
        for point in trail.points
        for stop in line.stops
        if stop.distance_m == point.distance_m
    }
    last_advice = {(hold.vehicle_id, hold.stop_id): hold for hold in along if hold.at_stop}
    early = [
        hold.depart_time.seconds - left[place]
        for place, hold in last_advice.items()
        if hold.hold_secs > 20 and abs(left.get(place, 0) - hold.depart_time.seconds) < 600
    ]
    assert len(early) >= 5 and abs(sorted(early)[len(early) // 2]) < 15, early

    # One driver in ten ignores advice. None hears any before the opening, and the share takes two hours to get over that.
    eventually(lambda: demo.metric("event_time_seconds") > OPENING + 145 * 60, 300)
    assert demo.metric("hold_compliance_ratio", route="T") > 0.6


def test_there_is_no_advice_from_stale_positions(start_daemon, tmp_path):
    daemon = start_daemon(*NETWORK, *sample_files(tmp_path, "07:00"), config="[positions]\nstale_secs = 0.5")
    eventually(lambda: daemon.metric("events_total") and daemon.metric("feed_stale", stream="positions"))
    client = daemon.client()
    assert client.code("ListHolds")[0] == StatusCode.FAILED_PRECONDITION and not next(client("WatchHolds")).holds
    assert [len(line.buses) for line in client("ListLines").lines] == [0] * 6


def test_a_day_sent_to_kafka_is_the_day_written_to_files(broker, start_daemon, tmp_path):
    broker.create(positions=3, taps=1)
    topics = ["--kafka-positions", broker.url("positions"), "--kafka-taps", broker.url("taps")]
    day = simulate("--config", ROOT / "config/sample.toml", "--until", "07:30", "--out", tmp_path, *topics)
    daemon = start_daemon(*NETWORK, *broker.sources())
    daemon.wait_for(positions=day["positions"], taps=day["taps"])
    summary = replay(tmp_path / "out", *NETWORK, "--positions", tmp_path / "vehicle_locations.csv")
    assert daemon.metric("events_total", stream="positions", outcome="used") == summary["positions"]["used"]
    assert daemon.metric("events_total", stream="taps", outcome="used") == day["taps"]
