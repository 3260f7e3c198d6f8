"""TLS, SASL and ACLs, on Apache Kafka."""

import json
import re
import subprocess
import time

import pytest
from apache_kafka import write_identity
from harness import NETWORK, ROOT, SAMPLE, binary, eventually
from oauth import AUDIENCE, CLIENT_SECRET, TOKEN_LIFE_SECS

PASSWORD = "the first password"
# What each name in the manual's table of ACLs stands for here.
RESOURCES = {
    "each source topic": [("topic", "positions"), ("topic", "taps")],
    "each output topic": [("topic", "plans")],
    "the group `kafka.group`": [("group", "daemon")],
    "the topic `cluster.topic`": [("topic", "state")],
    "the group `cluster.group`": [("group", "control")],
    "the group `cluster.group` with `.bookmarks` after it": [("group", "control.bookmarks")],
}


def documented_acls():
    table = re.findall(r"^\| (Read|Write) \| (.+?) \|", (ROOT / "docs/kafka.md").read_text(), re.MULTILINE)
    assert {resource for _, resource in table} == RESOURCES.keys()
    return [(operation, *each) for operation, resource in table for each in RESOURCES[resource]]


def as_user(settings):
    """Lines of configuration. A value that is not text is a file."""
    values = {k: json.dumps(v) if isinstance(v, str) else f"{{ file = '{v}' }}" for k, v in settings.items()}
    return "".join(f'kafka.settings."{key}" = {value}\n' for key, value in values.items())


def secured(broker, listener, protocol):
    broker.listener = listener
    return {"security.protocol": protocol, "ssl.ca.location": str(broker.kafka.authority_path)}


def mutual_tls(broker, folder):
    certificate = broker.kafka.authority.issue_cert("daemon.test", common_name=broker.name("daemon"))
    identity = str(write_identity(certificate, folder / "daemon.pem"))
    return {**secured(broker, "mtls", "ssl"), "ssl.certificate.location": identity, "ssl.key.location": identity}


def scram(broker, folder):
    broker.set_password("daemon", PASSWORD)
    (folder / "password").write_text(PASSWORD)
    user = {"sasl.mechanism": "SCRAM-SHA-512", "sasl.username": broker.name("daemon")}
    return {**secured(broker, "scram", "sasl_ssl"), **user, "sasl.password": folder / "password"}


def oauth(broker, _):
    grant = {
        "method": "oidc",
        "token.endpoint.url": broker.kafka.issuer.serve(),
        "client.id": broker.name("daemon"),
        "client.secret": CLIENT_SECRET,
        "scope": AUDIENCE,
    }
    settings = {f"sasl.oauthbearer.{key}": value for key, value in grant.items()}
    return {**secured(broker, "oauth", "sasl_ssl"), "sasl.mechanism": "OAUTHBEARER", **settings}


def oauth_from_a_file(broker, folder):
    (folder / "token").write_text(broker.kafka.issuer.token(broker.name("daemon"), life_secs=3600))
    settings = {"sasl.mechanism": "OAUTHBEARER", "sasl.oauthbearer.token": folder / "token"}
    return {**secured(broker, "oauth", "sasl_ssl"), **settings}


def member_config(broker, folder, settings):
    """A cluster of one network, with its topics and the manual's ACLs. It makes every kind of client."""
    broker.create(positions=1, taps=1, plans=1, state=1)
    for acl in documented_acls():
        broker.allow("daemon", *acl)
    (folder / "city.toml").write_text(
        f"gtfs.source = '{SAMPLE}/gtfs'\npositions.source = '{broker.url('positions')}'\n"
        f"taps.source = '{broker.url('taps')}'\nkafka.group = '{broker.name('daemon')}'\n"
        f"kafka.outputs.plans = '{broker.url('plans')}'\n"
    )
    return (
        f"cluster = {{ group = '{broker.name('control')}', topic = '{broker.url('state')}', lease_secs = 6 }}\n"
        f"networks = [{{ name = 'city', config = '{folder}/city.toml' }}]\n{as_user(settings)}"
    )


def check(folder, config, *args, wrapper=()):
    (folder / "check.toml").write_text(config)
    command = [*wrapper, binary(), "check", "--json", "--connect", "--config", folder / "check.toml", *args]
    report = json.loads(subprocess.run(command, capture_output=True, check=False).stdout)
    # The sample's timetable is past.
    report["errors"] = [each for each in report["errors"] if "expired" not in each["fault"]]
    return report


def assert_works(broker, daemon, since, until):
    counts = broker.publish(since, until)
    eventually(lambda: broker.committed("daemon", "positions") == counts["positions"], 90)
    client = daemon.client()
    version = client("GetPlan").plan.version
    client("PinRoute", route_id="T", change={"expected_version": version})
    eventually(lambda: json.loads(broker.read("plans")[-1].value())["version"] == version + 1)


@pytest.mark.parametrize("sign_in", [mutual_tls, scram, oauth, oauth_from_a_file])
def test_the_documented_acls_are_enough_however_the_daemon_signs_in(broker, start_daemon, tmp_path, sign_in):
    config = member_config(broker, tmp_path, sign_in(broker, tmp_path))
    broker.publish(until="06:10")
    assert check(tmp_path, config)["errors"] == [] and broker.read("plans") == broker.read("state") == []
    daemon = start_daemon(config=config)
    assert_works(broker, daemon, "06:10", "06:20")
    assert broker.committed("control.bookmarks", "state") >= 0
    if sign_in is oauth:
        time.sleep(TOKEN_LIFE_SECS + 2)
        assert_works(broker, daemon, "06:20", "06:30")
    daemon.stop()
    assert "ERROR" not in daemon.log and "failing" not in daemon.log, daemon.log
    assert PASSWORD not in daemon.log and CLIENT_SECRET not in daemon.log


def test_check_names_each_acl_that_is_missing(broker, tmp_path):
    config = member_config(broker, tmp_path, scram(broker, tmp_path))
    for operation, kind, name in documented_acls():
        broker.revoke("daemon", operation, kind, name)
        if kind == "topic":
            broker.allow("daemon", "Describe", kind, name)
        report = check(tmp_path, config)
        remedies = {each["remedy"] for each in report["errors"] + report["warnings"] if "ACL" in each["fault"]}
        assert remedies == {f"allow {operation} on {kind} {broker.name(name)}"}
        broker.allow("daemon", operation, kind, name)
    assert broker.read("plans") == broker.read("state") == []


def test_check_names_what_else_is_wrong_with_a_source(broker, tmp_path):
    broker.create(positions=1, avro=1)
    broker.publish(until="06:10", streams=["positions"])
    broker.send("avro", [("", b"\0\0\0\0\x07\x06T01\x7f\x7f")])

    def errors(topic, settings):
        report = check(tmp_path, as_user(settings), *NETWORK, "--positions", broker.url(topic))
        return " ".join(each["fault"] + "; " + each["remedy"] for each in report["errors"])

    source = check(tmp_path, "", *NETWORK, "--positions", broker.url("positions"))["sources"]["positions"]
    assert source["used"] > 50 and "vehicle" in source["example"]
    assert "Avro" in errors("avro", {}) and "does not exist" in errors("other", {})
    assert "Authentication failed" in errors("positions", {**scram(broker, tmp_path), "sasl.password": "wrong"})
    assert "401" in errors("positions", {**oauth(broker, tmp_path), "sasl.oauthbearer.client.secret": "wrong"})
    broker.listener = "tls"
    assert "certificate verify failed" in errors("positions", {"security.protocol": "ssl"})
    assert "security.protocol" in errors("positions", {})


def test_tls_trusts_the_authorities_of_the_system(broker, start_daemon):
    broker.create(positions=1, taps=1)
    broker.listener = "tls"
    # Only the daemon sees this mount.
    script = f'mount --bind {broker.kafka.authority_path} /etc/ssl/certs/ca-certificates.crt && exec "$@"'
    wrapper = ["env", "-u", "SSL_CERT_FILE", "-u", "SSL_CERT_DIR", "unshare", "--map-root-user", "--mount"]
    config = as_user({"security.protocol": "ssl"})
    daemon = start_daemon(*NETWORK, *broker.sources(), config=config, wrapper=[*wrapper, "sh", "-c", script, "sh"])
    daemon.wait_for(**broker.publish(until="06:10"))


def test_a_source_that_may_not_be_read_stays_failing_and_shows_its_lag(broker, start_daemon, tmp_path):
    broker.create(positions=1)
    counts = broker.publish(until="06:30", streams=["positions"])
    config = as_user(scram(broker, tmp_path))
    broker.allow("daemon", "Describe", "topic", "positions")
    daemon = start_daemon(*NETWORK, "--positions", broker.url("positions"), config=config)
    client = daemon.client()
    eventually(lambda: "ACL" in client("GetStatus").status.feeds[0].error)
    for _ in range(12):
        time.sleep(1)
        assert "ACL" in client("GetStatus").status.feeds[0].error and daemon.metric("source_failing") == 1
        assert daemon.metric("consumer_lag_records") == counts["positions"]
    assert not daemon.readiness()[0] and "recovered" not in daemon.log

    # It has no ACL on its group either, which only lag tools need.
    broker.allow("daemon", "Read", "topic", "positions")
    daemon.wait_for(**counts)
    eventually(lambda: "offsets are not committed" in daemon.log)
    assert daemon.readiness() == (True, "ready") and daemon.metric("consumer_lag_records") == 0


def test_a_new_password_is_taken_up_without_a_restart(broker, start_daemon, tmp_path):
    daemon = start_daemon(config=member_config(broker, tmp_path, scram(broker, tmp_path)))
    assert_works(broker, daemon, "00:00", "06:10")
    (tmp_path / "password").write_text("the second password")
    broker.set_password("daemon", "the second password")
    eventually(lambda: "Authentication failed" in daemon.log)
    time.sleep(7)
    assert_works(broker, daemon, "06:10", "06:20")
