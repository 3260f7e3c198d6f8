"""Runs Apache Kafka from its own jars, in KRaft mode, on loopback.

Every broker has an authoriser and a listener for each way of connecting. On the plain listener everyone is a superuser.
"""

from __future__ import annotations

import base64
import json
import subprocess
import uuid
from pathlib import Path

import trustme
from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient
from cryptography.hazmat.primitives import serialization
from harness import Json, eventually, free_port, jars
from oauth import AUDIENCE, ISSUER, Issuer

PROTOCOLS = {
    "plain": "PLAINTEXT",
    "tls": "SSL",
    "mtls": "SSL",
    "scram": "SASL_SSL",
    "oauth": "SASL_SSL",
    "controller": "PLAINTEXT",
}
# A broker that lives for seconds starts sooner, and takes less of the processor, without the optimising compiler.
QUICK_START = ("-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-Xmx512m")
SECURITY = "org.apache.kafka.common.security"


class Node:
    """One process, which is both a broker and a controller."""

    def __init__(self, folder: Path, number: int, java: list[str]) -> None:
        self.number = number
        self.ports = {listener: free_port() for listener in PROTOCOLS}
        self.properties = folder / f"node-{number}.properties"
        self.log_path = folder / f"node-{number}.log"
        self.java = java
        self.process: subprocess.Popen[bytes] | None = None

    def start(self) -> None:
        if self.process is None:
            with self.log_path.open("a") as log:
                self.process = subprocess.Popen([*self.java, "kafka.Kafka", self.properties], stdout=log, stderr=log)

    def stop(self) -> None:
        if self.process is not None:
            self.process.terminate()
            self.process.wait(timeout=90)
            self.process = None

    def kill(self) -> None:
        if self.process is not None:
            self.process.kill()
            self.process.wait()
            self.process = None


class Kafka:
    def __init__(self, folder: Path, nodes: int = 1, java_options: tuple[str, ...] = QUICK_START) -> None:
        self.folder = folder
        self.authority = trustme.CA()
        self.authority_path = folder / "authority.pem"
        self.authority.cert_pem.write_to_path(self.authority_path)
        self.issuer = Issuer()
        self.keys_url = (folder / "keys.json").as_uri()
        (folder / "keys.json").write_text(json.dumps(self.issuer.public_keys()))
        write_identity(self.authority.issue_cert("127.0.0.1"), folder / "broker.pem")
        java = [
            "java",
            *java_options,
            "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn",
            f"-Dorg.apache.kafka.sasl.oauthbearer.allowed.urls={self.keys_url}",
            "-cp",
            jars("kafka"),
        ]
        self.nodes = [Node(folder, number, java) for number in range(1, nodes + 1)]
        cluster_id = base64.urlsafe_b64encode(uuid.uuid4().bytes).decode().rstrip("=")
        for node in self.nodes:
            node.properties.write_text("".join(f"{key}={value}\n" for key, value in self.properties(node).items()))
            formatting = [
                "kafka.tools.StorageTool",
                "format",
                f"--cluster-id={cluster_id}",
                f"--config={node.properties}",
            ]
            subprocess.run([*java, *formatting], check=True, stdout=subprocess.DEVNULL)
        self.settings: Json = {"bootstrap.servers": self.address(), "log_level": 0}
        self.start()

    def properties(self, node: Node) -> Json:
        listeners = ",".join(f"{name.upper()}://127.0.0.1:{port}" for name, port in node.ports.items())
        copies = len(self.nodes)
        return {
            "process.roles": "broker,controller",
            "node.id": node.number,
            "controller.quorum.voters": ",".join(f"{n.number}@127.0.0.1:{n.ports['controller']}" for n in self.nodes),
            "listeners": listeners,
            "listener.security.protocol.map": ",".join(f"{name.upper()}:{kind}" for name, kind in PROTOCOLS.items()),
            "controller.listener.names": "CONTROLLER",
            "inter.broker.listener.name": "PLAIN",
            "log.dirs": self.folder / f"data-{node.number}",
            "auto.create.topics.enable": "false",
            "min.insync.replicas": copies // 2 + 1,
            "offsets.topic.replication.factor": copies,
            "offsets.topic.num.partitions": copies,
            "transaction.state.log.replication.factor": copies,
            "transaction.state.log.min.isr": 1,
            "transaction.state.log.num.partitions": 1,
            "group.initial.rebalance.delay.ms": 0,
            "log.cleaner.backoff.ms": 500,
            "log.cleaner.dedupe.buffer.size": 4 << 20,
            "log.retention.check.interval.ms": 500,
            "log.initial.task.delay.ms": 0,
            "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "super.users": "User:ANONYMOUS",
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": self.folder / "broker.pem",
            "ssl.truststore.type": "PEM",
            "ssl.truststore.location": self.authority_path,
            "ssl.principal.mapping.rules": r"RULE:.*CN=([^,]+).*/$1/,DEFAULT",
            "listener.name.mtls.ssl.client.auth": "required",
            # Clients must prove themselves again this often, so a revoked password or an expired token soon tells.
            "connections.max.reauth.ms": 5000,
            "listener.name.scram.sasl.enabled.mechanisms": "SCRAM-SHA-512",
            "listener.name.scram.scram-sha-512.sasl.jaas.config": f"{SECURITY}.scram.ScramLoginModule required;",
            "listener.name.oauth.sasl.enabled.mechanisms": "OAUTHBEARER",
            "listener.name.oauth.oauthbearer.sasl.jaas.config": f"{SECURITY}.oauthbearer.OAuthBearerLoginModule required;",
            "listener.name.oauth.oauthbearer.sasl.server.callback.handler.class": f"{SECURITY}.oauthbearer.OAuthBearerValidatorCallbackHandler",
            "sasl.oauthbearer.jwks.endpoint.url": self.keys_url,
            "sasl.oauthbearer.expected.audience": AUDIENCE,
            "sasl.oauthbearer.expected.issuer": ISSUER,
            "sasl.oauthbearer.clock.skew.seconds": 1,
        }

    def address(self, listener: str = "plain") -> str:
        return ",".join(f"127.0.0.1:{node.ports[listener]}" for node in self.nodes)

    def start(self) -> None:
        """Starts the nodes that are not running, and waits until every replica is in step."""
        for node in self.nodes:
            node.start()
        eventually(self.is_whole, 120)

    def is_whole(self) -> bool:
        for node in self.nodes:
            assert node.process and node.process.poll() is None, node.log_path.read_text()
        admin = AdminClient({**self.settings, "reconnect.backoff.max.ms": 200})
        try:
            metadata = admin.list_topics(timeout=1)
        except KafkaException:
            return False
        partitions = [partition for topic in metadata.topics.values() for partition in topic.partitions.values()]
        is_in_step = all(each.leader > 0 and len(each.isrs) == len(each.replicas) for each in partitions)
        return len(metadata.brokers) == len(self.nodes) and is_in_step

    def stop(self) -> None:
        for node in self.nodes:
            node.stop()

    def kill(self) -> None:
        for node in self.nodes:
            node.kill()


def write_identity(certificate: trustme.LeafCert, path: Path) -> Path:
    """Writes a key and its certificate to one file. Java reads the key only as PKCS #8."""
    key = serialization.load_pem_private_key(certificate.private_key_pem.bytes(), None)
    pem = key.private_bytes(serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    path.write_bytes(pem + certificate.cert_chain_pems[0].bytes())
    return path
