"""Three daemons, two networks, and a broker in another process."""

import json
import shutil
import signal
import subprocess
import time

import grpc
import pytest
from grpc import StatusCode
from harness import NETWORK, SAMPLE, binary, eventually

NETWORKS = ("north", "south")
# noida's consumer groups do not finish a cooperative rebalance.
pytestmark = pytest.mark.parametrize("broker", ["tansu"], indirect=True)


@pytest.fixture
def config(broker, tmp_path):
    broker.create(positions=1, taps=1, state=2, north=1, south=1)
    for name in NETWORKS:
        (tmp_path / f"{name}.toml").write_text(
            f"gtfs.source = '{SAMPLE}/gtfs'\nsignals.source = '{SAMPLE}/signals.csv'\n"
            f"positions = {{ source = '{broker.url('positions')}', stale_secs = 600 }}\n"
            f"taps.source = '{broker.url('taps')}'\nkafka.outputs.efficiency = '{broker.url(name)}'\n"
        )
    networks = "".join(f"[[networks]]\nname = '{name}'\nconfig = '{tmp_path}/{name}.toml'\n" for name in NETWORKS)
    return f"[cluster]\ngroup = 'control'\ntopic = '{broker.url('state')}'\n{networks}"


def owner(members, network):
    owners = [member for member in members if member.metric("network_owned", network=network)]
    assert len(owners) <= 1
    return owners[0] if owners else None


def settled(members):
    """The owner of north, once each network has an owner of its own."""
    north, south = (owner(members, network) for network in NETWORKS)
    return north if north and south and north is not south else None


def has_read(member, counts):
    return all(member.metric("events_total", network="north", stream=stream) == n for stream, n in counts.items())


def pin(client, version, timeout=30):
    request = {"corridor": "north", "route_id": "T", "change": {"expected_version": version}}
    return client.start("PinRoute", request, timeout).plan.version


def figures(client, corridor):
    points = client("GetEfficiencyHistory", corridor=corridor).points
    return [each.SerializeToString() for each in (*points, *client("ListLinkTimes", corridor=corridor).links)]


def test_a_killed_owner_is_replaced_with_its_estimates_and_plans(broker, config, start_daemon):
    members = [start_daemon(config=config) for _ in range(3)]
    first = eventually(lambda: settled(members))
    counts = broker.publish(until="08:00")
    eventually(lambda: has_read(first, counts))
    eventually(lambda: first.metric("checkpoints_total", outcome="written"))
    for other in (member for member in members if member is not first):
        assert other.metric("efficiency_ratio", corridor="north") is None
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

    second.stop()
    members.remove(second)
    last = eventually(lambda: owner(members, "north"), secs=30)
    assert last.client()("GetPlan", corridor="north").plan.version == 4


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
