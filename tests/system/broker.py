"""One test's topics, groups and users on a Kafka cluster, which other tests may share."""

from __future__ import annotations

import json
from collections.abc import Iterable
from typing import Any

from apache_kafka import Kafka
from confluent_kafka import Consumer, Producer, TopicPartition
from confluent_kafka.admin import (
    AclBinding,
    AclBindingFilter,
    AclOperation,
    AclPermissionType,
    AdminClient,
    AlterConfigOpType,
    ConfigEntry,
    ConfigResource,
    ResourcePatternType,
    ResourceType,
    ScramCredentialInfo,
    ScramMechanism,
    UserScramCredentialUpsertion,
)
from confluent_kafka.cimpl import NewTopic
from harness import Json, eventually, sample

STREAMS = ("positions", "taps")


def finish(futures: dict[Any, Any]) -> None:
    for future in futures.values():
        future.result(timeout=30)


class Broker:
    """Every name that it is given gets `prefix`."""

    def __init__(self, kafka: Kafka, prefix: str = "") -> None:
        self.kafka = kafka
        self.prefix = prefix
        self.settings = kafka.settings
        self.admin = AdminClient({**self.settings, "reconnect.backoff.max.ms": 200})
        # The listener that the daemon is sent to.
        self.listener = "plain"

    def name(self, name: str) -> str:
        return self.prefix + name

    def url(self, topic: str) -> str:
        return f"kafka://{self.kafka.address(self.listener)}/{self.name(topic)}"

    def sources(self) -> list[str]:
        return ["--positions", self.url("positions"), "--taps", self.url("taps")]

    def create(self, config: Json | None = None, /, **partitions: int) -> None:
        config = {"retention.ms": "-1", **(config or {})}
        copies = len(self.kafka.nodes)
        finish(
            self.admin.create_topics(
                [NewTopic(self.name(n), count, copies, config=config) for n, count in partitions.items()]
            )
        )
        eventually(lambda: all(self.leader(topic) for topic in partitions))

    def leader(self, topic: str) -> int | None:
        """The number of the node that leads the topic's first partition."""
        partitions = self.admin.list_topics(self.name(topic), timeout=30).topics[self.name(topic)].partitions
        return max(partitions[0].leader, 0) if partitions else None

    def delete(self, topic: str) -> None:
        finish(self.admin.delete_topics([self.name(topic)]))
        eventually(lambda: self.leader(topic) is None)

    def configure(self, topic: str, config: Json) -> None:
        entries = [
            ConfigEntry(key, value, incremental_operation=AlterConfigOpType.SET) for key, value in config.items()
        ]
        finish(
            self.admin.incremental_alter_configs(
                [ConfigResource("topic", self.name(topic), incremental_configs=entries)]
            )
        )

    def set_password(self, user: str, password: str) -> None:
        info = ScramCredentialInfo(ScramMechanism.SCRAM_SHA_512, 4096)
        finish(
            self.admin.alter_user_scram_credentials(
                [UserScramCredentialUpsertion(self.name(user), info, password.encode())]
            )
        )

    def acl(self, user: str, operation: str, kind: str, name: str) -> tuple[Any, ...]:
        resource = ResourceType[kind.upper()], self.name(name), ResourcePatternType.LITERAL
        return *resource, f"User:{self.name(user)}", "*", AclOperation[operation.upper()], AclPermissionType.ALLOW

    def allow(self, user: str, operation: str, kind: str, name: str) -> None:
        acl = self.acl(user, operation, kind, name)
        finish(self.admin.create_acls([AclBinding(*acl)]))
        eventually(lambda: self.admin.describe_acls(AclBindingFilter(*acl)).result(timeout=30))

    def revoke(self, user: str, operation: str, kind: str, name: str) -> None:
        acl = AclBindingFilter(*self.acl(user, operation, kind, name))
        finish(self.admin.delete_acls([acl]))
        eventually(lambda: not self.admin.describe_acls(acl).result(timeout=30))

    def send(
        self,
        topic: str,
        messages: Iterable[tuple[str, bytes | None]],
        codec: str = "none",
        partition: int = -1,
        stamp_millis: int = 0,
    ) -> None:
        failures: list[object] = []
        settings = {"compression.codec": codec, "linger.ms": 20, "batch.num.messages": 500, "max.in.flight": 1}
        # On one broker nothing is retried, and a producer starts sooner without idempotence.
        producer = Producer({**self.settings, **settings, "enable.idempotence": len(self.kafka.nodes) > 1})
        producer.list_topics(self.name(topic), timeout=30)
        for key, payload in messages:
            producer.produce(
                self.name(topic),
                payload,
                key,
                partition=partition,
                timestamp=stamp_millis,
                on_delivery=lambda error, _: failures.append(error),
            )
        assert producer.flush(60) == 0 and not any(failures)

    def publish(
        self, since: str = "00:00", until: str = "24:00", streams: Iterable[str] = STREAMS[::-1]
    ) -> dict[str, int]:
        """Sends the sample as TIDES JSON, and returns how many records it has up to `until`."""
        for stream in streams:
            self.send(stream, ((row["vehicle_id"], json.dumps(row).encode()) for row in sample(stream, since, until)))
        return {stream: len(sample(stream, until=until)) for stream in streams}

    def consumer(self, group: str = "reader") -> Consumer:
        return Consumer(
            {
                **self.settings,
                "group.id": self.name(group),
                "enable.partition.eof": True,
                "fetch.wait.max.ms": 20,
                "enable.auto.commit": False,
                "auto.offset.reset": "earliest",
            }
        )

    def read(self, topic: str, partition: int = 0) -> list[Any]:
        consumer = self.consumer()
        consumer.assign([TopicPartition(self.name(topic), partition, 0)])
        messages = []
        while (message := consumer.poll(30)) is not None and not message.error():
            messages.append(message)
        assert message is not None, "the broker did not answer"
        consumer.close()
        return messages

    def committed(self, group: str, topic: str, partition: int = 0) -> int:
        consumer = self.consumer(group)
        [position] = consumer.committed([TopicPartition(self.name(topic), partition)], 30)
        consumer.close()
        return int(position.offset)
