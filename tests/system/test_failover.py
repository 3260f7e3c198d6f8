"""A cluster of daemons on three brokers, which fail one at a time."""

import json
import threading
import time
from contextlib import contextmanager

import pytest
from apache_kafka import Kafka
from broker import Broker
from harness import NETWORK, eventually
from test_cluster import NETWORKS, cluster_config, figures, has_read, pin, settled


@pytest.fixture
def broker(tmp_path):
    kafka = Kafka(tmp_path, nodes=3)
    yield Broker(kafka)
    kafka.kill()


@contextmanager
def watching_for_gaps(members):
    """Gives a list of the moments at which some network had no owner."""
    gaps = []
    is_done = threading.Event()

    def watch():
        while not is_done.wait(0.5):
            if sum(member.metric("network_owned") for member in members) != len(NETWORKS):
                gaps.append(time.strftime("%X"))

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield gaps
        assert watcher.is_alive()
    finally:
        is_done.set()
        watcher.join()


def test_plans_are_served_and_nothing_is_lost_while_each_broker_is_killed_and_then_restarted(
    broker, start_daemon, tmp_path
):
    config = cluster_config(broker, tmp_path, lease="")
    members = [start_daemon(config=config) for _ in NETWORKS]
    north = eventually(lambda: settled(members))
    nodes = broker.kafka.nodes
    # In turn, each of these takes with it a partition's leader, the group's coordinator or the active controller.
    failures = [node.kill for node in nodes] + [node.stop for node in nodes]
    times = ["00:00", "06:30", "06:50", "07:10", "07:30", "07:50", "08:10"]
    with watching_for_gaps(members) as gaps:
        for step, fail in enumerate(failures):
            fail()
            assert pin(north.client(), step + 1) == step + 2
            counts = broker.publish(times[step], times[step + 1])
            eventually(lambda counts=counts: has_read(north, counts))
            broker.kafka.start()
    assert gaps == []
    assert settled(members) is north
    assert north.metric("records_lost_total") == north.metric("partitions_replaced_total") == 0

    unbroken = start_daemon(*NETWORK, *broker.sources())
    unbroken.wait_for(**counts)
    assert figures(north.client(), "north") == figures(unbroken.client(), "all")
    eventually(lambda: north.metric("output_waiting_messages") == 0)
    minutes = [json.loads(message.value())["time"] for message in broker.read("north")]
    rated = {point.time.ToJsonString() for point in north.client()("GetEfficiencyHistory", corridor="north").points}
    assert minutes == sorted(set(minutes)) and rated <= set(minutes) and len(rated) > 60
