"""Three daemons, two networks, and Apache Kafka."""

import json
import re
import shutil
import signal
import subprocess
import time
import urllib.error

import grpc
import pytest
from confluent_kafka import ConsumerGroupType
from grpc import StatusCode
from harness import NETWORK, ROOT, SAMPLE, binary, dispatch_client, eventually

NETWORKS = ("north", "south")


def cluster_config(broker, folder, lease="lease_secs = 6"):
    broker.create(positions=1, taps=1, state=2, north=1, south=1)
    for name in NETWORKS:
        (folder / f"{name}.toml").write_text(
            f"gtfs.source = '{SAMPLE}/gtfs'\nsignals.source = '{SAMPLE}/signals.csv'\n"
            f"positions = {{ source = '{broker.url('positions')}', stale_secs = 600 }}\n"
            f"taps.source = '{broker.url('taps')}'\nkafka.outputs.efficiency = '{broker.url(name)}'\n"
        )
    networks = "".join(f"[[networks]]\nname = '{name}'\nconfig = '{folder}/{name}.toml'\n" for name in NETWORKS)
    return f"[cluster]\ngroup = '{broker.name('control')}'\ntopic = '{broker.url('state')}'\n{lease}\n{networks}"


@pytest.fixture
def config(broker, tmp_path):
    return cluster_config(broker, tmp_path)


def owner(members, network):
    owners = [member for member in members if member.metric("network_owned", network=network)]
    assert len(owners) <= 1
    return owners[0] if owners else None


def settled(members):
    """The owner of north, once each network has an owner of its own."""
    north, south = (owner(members, network) for network in NETWORKS)
    return north if north and south and north is not south else None


def has_read(member, counts):
    """The status counts what has been read, whether or not it is in a checkpoint."""
    return {feed.stream: feed.read for feed in member.client()("GetStatus", corridor="north").status.feeds} == counts


def pin(client, version, timeout=30):
    request = {"corridor": "north", "route_id": "T", "change": {"expected_version": version}}
    return client.start("PinRoute", request, timeout).plan.version


def figures(client, corridor):
    points = client("GetEfficiencyHistory", corridor=corridor).points
    return [each.SerializeToString() for each in (*points, *client("ListLinkTimes", corridor=corridor).links)]


def test_a_killed_owner_is_replaced_with_its_estimates_and_plans(broker, start_daemon, tmp_path):
    config = cluster_config(broker, tmp_path, lease="")
    members = [start_daemon(config=config) for _ in range(3)]
    first = eventually(lambda: settled(members))
    counts = broker.publish(until="08:00")
    eventually(lambda: has_read(first, counts))
    eventually(lambda: first.metric("checkpoints_total", outcome="written"))
    for other in (member for member in members if member is not first):
        assert other.metric("efficiency_ratio", corridor="north") is None
        assert other.readiness()[0] == (other is owner(members, "south"))
        eventually(lambda other=other: first.grpc in other.client().code("GetPlan", corridor="north")[1])
        with pytest.raises(grpc.RpcError) as refusal:
            other.client()("GetPlan", corridor="north")
        assert dict(refusal.value.trailing_metadata())["headwayd-owner"] == first.grpc

    counts = broker.publish(since="08:00", until="09:00")
    assert [pin(first.client(), version) for version in (1, 2)] == [2, 3]
    first.kill()
    members.remove(first)
    second = eventually(lambda: owner(members, "north"), secs=30)
    client = second.client()
    assert [change.version for change in client("ListPlanHistory", corridor="north").changes] == [3, 2]
    assert pin(client, 3) == 4

    unbroken = start_daemon(*NETWORK, *broker.sources())
    unbroken.wait_for(**counts)
    eventually(lambda: has_read(second, counts))
    assert len(figures(client, "north")) > 150 and figures(client, "north") == figures(unbroken.client(), "all")

    closure = {"close_stops": {"stop_ids": ["1018"]}, "until": "2026-03-12"}
    client("ChangeService", corridor="north", action=closure, change={"expected_version": 4})
    second.stop()
    members.remove(second)
    # An owner that stops says so, and its lease of 20 s is not waited out.
    last = eventually(lambda: owner(members, "north"), secs=15)
    plan = last.client()("GetPlan", corridor="north").plan
    assert (plan.version, [change.kind for change in plan.service_changes]) == (5, ["close_stops"])


def test_a_member_leads_a_browser_and_the_example_client_to_the_owner(broker, config, start_daemon, page, tmp_path):
    members = [start_daemon(config=config) for _ in range(2)]
    north = eventually(lambda: settled(members))
    [other] = [member for member in members if member is not north]
    broker.publish(until="06:30")
    for path in ("#north", "driver?corridor=north"):
        page.goto(f"http://{other.http}/{path}", wait_until="commit")
        page.wait_for_url(f"http://{north.http}/{path}")
    with pytest.raises(urllib.error.HTTPError, match="503") as refusal:
        other.get("/corridors/north/trip-updates.pb")
    assert refusal.value.headers["headwayd-owner-url"] == f"http://{north.http}/"

    command = ["env", "HEADWAYD_CORRIDOR=north", *dispatch_client(tmp_path), "watch", other.grpc]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as watcher:
        try:
            assert watcher.stdout.readline().startswith("plan 1 for north")
            north.stop()
            eventually(lambda: owner([other], "north"))
            assert pin(other.client(), 1) == 2
            assert any(line.startswith("plan 2") for line in watcher.stdout)
        finally:
            watcher.kill()


def test_members_share_networks_under_the_consumer_protocol_and_ignore_a_state_folder(broker, config, start_daemon):
    image = re.search(r"HEADWAYD_STATE=\S+", (ROOT / "deploy/Dockerfile").read_text()).group()
    config += "[kafka.settings]\n'group.protocol' = 'consumer'"
    members = [start_daemon(config=config, wrapper=["env", image]) for _ in range(2)]
    first = eventually(lambda: settled(members))
    [group] = broker.admin.describe_consumer_groups([broker.name("control")]).values()
    assert group.result(30).type == ConsumerGroupType.CONSUMER
    counts = broker.publish(until="07:00")
    eventually(lambda: has_read(first, counts))
    assert pin(first.client(), 1) == 2
    first.stop()
    members.remove(first)
    second = eventually(lambda: owner(members, "north"))
    eventually(lambda: has_read(second, counts))
    assert pin(second.client(), 2) == 3


def test_a_frozen_owner_wakes_to_publish_and_acknowledge_nothing(broker, config, start_daemon):
    members = [start_daemon(config=config) for _ in range(3)]
    frozen = eventually(lambda: settled(members))
    counts = broker.publish(until="07:00")
    eventually(lambda: has_read(frozen, counts))
    stale_client = frozen.client()
    assert pin(stale_client, 1) == 2
    watch = stale_client("WatchStatus", corridor="north")
    next(watch)
    time.sleep(1)

    frozen.process.send_signal(signal.SIGSTOP)
    counts = broker.publish(since="07:00", until="08:00")
    others = [member for member in members if member is not frozen]
    heir = eventually(lambda: owner(others, "north"), secs=30)
    eventually(lambda: has_read(heir, counts))
    assert pin(heir.client(), 2) == 3
    time.sleep(1)
    published = [message.value() for message in broker.read("north")]
    assert json.loads(published[-1])["time"].startswith("2026-03-09T23:59")

    frozen.process.send_signal(signal.SIGCONT)
    with pytest.raises(grpc.RpcError) as refusal:
        pin(stale_client, 2)
    assert refusal.value.code() == StatusCode.UNAVAILABLE and frozen.metric("efficiency_ratio") is None
    with pytest.raises(grpc.RpcError):
        next(watch)
    eventually(lambda: heir.grpc in stale_client.code("GetPlan", corridor="north")[1])
    assert [message.value() for message in broker.read("north")] == published
    assert owner(members, "north") is heir and pin(heir.client(), 3) == 4


def test_a_member_that_cannot_load_a_network_lets_another_have_it(config, start_daemon, tmp_path):
    shutil.copytree(SAMPLE / "gtfs", tmp_path / "own")
    own_config = config
    for name in NETWORKS:
        text = (tmp_path / f"{name}.toml").read_text().replace(f"{SAMPLE}/gtfs", f"{tmp_path}/own")
        (tmp_path / f"own-{name}.toml").write_text(text)
        own_config = own_config.replace(f"/{name}.toml", f"/own-{name}.toml")
    members = [start_daemon(config=config) for _ in range(2)]
    first = eventually(lambda: settled(members))
    members.append(start_daemon(config=own_config))
    shutil.rmtree(tmp_path / "own")
    first.kill()
    members.remove(first)
    assert eventually(lambda: owner(members, "north")) is members[0]


def test_a_topic_with_too_few_partitions_is_refused(broker, config, tmp_path):
    (tmp_path / "cluster.toml").write_text(config.replace(broker.url("state"), broker.url("taps")))
    command = [binary(), "run", "--config", tmp_path / "cluster.toml", "--grpc", "127.0.0.1:0", "--http", "127.0.0.1:0"]
    done = subprocess.run(command, capture_output=True, text=True, check=False, timeout=60)
    assert done.returncode == 1 and "a partition for each of 2 networks, and has 1" in done.stderr


def test_mistakes_in_a_cluster_are_named(config, tmp_path):
    (tmp_path / "cluster.toml").write_text(config.replace("name = 'south'", "name = 'north'") + "[server]\nstate = 's'")
    done = subprocess.run(
        [binary(), "check", "--config", tmp_path / "cluster.toml"], capture_output=True, text=True, check=False
    )
    assert done.returncode == 1 and '"north" is used twice' in done.stderr and "state in Kafka" in done.stderr


def test_no_older_plan_is_served_from_a_topic_that_was_made_anew(broker, config, start_daemon):
    member = start_daemon(config=config)
    eventually(lambda: owner([member], "north"))
    assert [pin(member.client(), version) for version in (1, 2)] == [2, 3]
    broker.delete("state")
    broker.create(state=2)
    eventually(lambda: len(re.findall(r"not running here.*north.*made anew", member.log)) >= 2, 180)
    assert not owner([member], "north")
