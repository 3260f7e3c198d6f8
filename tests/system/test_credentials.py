"""The daemon's own tokens and certificates: refusals, their causes, and rotation."""

import http.client
import json
import os
import signal
import ssl
import subprocess
import urllib.request
from types import SimpleNamespace

import grpc
import pytest
import trustme
from grpc import StatusCode
from harness import NETWORK, SAMPLE, Client, binary, eventually
from test_api import TOKENS, ctl

PUSHED = [*NETWORK, "--positions", "grpc://"]


def refusal(address, *args):
    done = subprocess.run(
        [binary(), "ctl", "--grpc", address, "corridors", *args], capture_output=True, text=True, check=False
    )
    assert done.returncode == 1
    return done.stderr


def issue(folder, name="127.0.0.1"):
    """Writes a new authority's certificate, and one that it has signed."""
    folder.mkdir(exist_ok=True)
    authority = trustme.CA()
    authority.cert_pem.write_to_path(folder / "authority.pem")
    authority.issue_cert(name).private_key_and_cert_chain_pem.write_to_path(folder / "identity.pem")
    return folder / "authority.pem", folder / "identity.pem"


def test_tls_can_require_a_client_certificate(start_daemon, tmp_path):
    authority = trustme.CA()
    server, user = authority.issue_cert("127.0.0.1"), authority.issue_cert("dispatch.example.org")
    files = {"certificate": server.cert_chain_pems[0], "key": server.private_key_pem, "client_ca": authority.cert_pem}
    for name, blob in {**files, "user": user.private_key_and_cert_chain_pem}.items():
        blob.write_to_path(tmp_path / name)
    daemon = start_daemon(
        *NETWORK,
        "--positions",
        "grpc://",
        config="[server.tls]\n" + "\n".join(f"{name} = '{tmp_path / name}'" for name in files),
    )
    assert "all" in ctl(
        daemon,
        "corridors",
        "--ca",
        tmp_path / "client_ca",
        "--certificate",
        tmp_path / "user",
        "--key",
        tmp_path / "user",
    )
    for channel in (
        grpc.secure_channel(daemon.grpc, grpc.ssl_channel_credentials(authority.cert_pem.bytes())),
        grpc.insecure_channel(daemon.grpc),
    ):
        with pytest.raises((grpc.RpcError, KeyError)):
            Client(channel)


def test_ctl_names_the_cause_of_a_tls_failure(start_daemon, tmp_path):
    authority, identity = issue(tmp_path / "ours")
    other_authority, stranger = issue(tmp_path / "theirs")
    config = f"server.tls = {{ certificate = '{identity}', key = '{identity}', client_ca = '{authority}' }}"
    daemon = start_daemon(*PUSHED, config=config)
    assert "pass --ca" in refusal(daemon.grpc)
    assert "not the authority" in refusal(daemon.grpc, "--ca", other_authority)
    assert "a name that the daemon's" in refusal(daemon.grpc.replace("127.0.0.1", "localhost"), "--ca", authority)
    assert "asks for a client certificate" in refusal(daemon.grpc, "--ca", authority)
    assert "refuses this client" in refusal(
        daemon.grpc, "--ca", authority, "--certificate", stranger, "--key", stranger
    )
    assert "does not use TLS" in refusal(start_daemon(*PUSHED).grpc, "--ca", authority)
    assert daemon.log.count("a TLS connection was refused") == 1 and daemon.get("/healthz")


def test_a_reload_renews_the_certificate_of_both_ports(start_daemon, tmp_path):
    authority, identity = issue(tmp_path)
    daemon = start_daemon(
        *PUSHED, config=f"server.tls = {{ certificate = '{identity}', key = '{identity}', http = true }}"
    )

    def is_trusted():
        context = ssl.create_default_context(cafile=authority)
        request = urllib.request.Request(
            f"https://{daemon.http}/api/ListCorridors", b"{}", {"Content-Type": "application/json"}
        )
        try:
            with urllib.request.urlopen(request, context=context) as reply:
                return bool(json.load(reply)["corridors"])
        except urllib.error.URLError:
            return False

    assert is_trusted()
    with pytest.raises((OSError, http.client.HTTPException)):
        daemon.get("/healthz")
    issue(tmp_path)
    assert not is_trusted()
    daemon.process.send_signal(signal.SIGHUP)
    eventually(is_trusted)
    assert "all" in ctl(daemon, "corridors", "--ca", authority)

    identity.write_text("half a file")
    with pytest.raises(subprocess.CalledProcessError):
        ctl(daemon, "reload", "--ca", authority)
    assert is_trusted() and "the old ones stay" in daemon.log


def test_a_reload_renews_tokens_and_ends_the_streams_of_old_ones(start_daemon, tmp_path):
    old, new = "old-0123456789abcdef", "new-0123456789abcdef"
    (tmp_path / "token").write_text(old)
    rotated = f"[[server.tokens]]\nname = 'dispatch'\nsecret = {{ file = '{tmp_path}/token' }}\nscopes = ['read']\n"
    daemon = start_daemon(*PUSHED, config=TOKENS + rotated)
    control = daemon.client("control-0123456789abcdef")
    revoked, kept = (daemon.client(token)("WatchPlan") for token in (old, "read-0123456789abcdef"))
    assert next(revoked).plan.version == next(kept).plan.version == 1

    (tmp_path / "token").write_text(new)
    control("Reload")
    assert [daemon.client(token).code("GetPlan")[0] for token in (old, new)] == [
        StatusCode.UNAUTHENTICATED,
        StatusCode.OK,
    ]
    with pytest.raises(grpc.RpcError, match="UNAUTHENTICATED"):
        next(revoked)
    control("PinRoute", route_id="T", change={"expected_version": 1})
    assert next(kept).plan.version == 2

    (daemon.folder / "headwayd.toml").write_text("")
    assert "let everyone in" in control.code("Reload")[1]
    assert daemon.client().code("GetPlan")[0] == StatusCode.UNAUTHENTICATED
    (daemon.folder / "headwayd.toml").write_text(TOKENS)
    control("Reload")
    assert daemon.client(new).code("GetPlan")[0] == StatusCode.UNAUTHENTICATED


def test_refusals_are_counted_and_logged_sparingly_without_the_secret(start_daemon):
    daemon = start_daemon(*PUSHED, config=TOKENS)
    client = daemon.client("mistyped-0123456789abcdef")
    for _ in range(50):
        client.code("GetPlan")
    daemon.client("read-0123456789abcdef").code("Reload")
    unknown, lacking = (line for line in daemon.log.splitlines() if "a call was refused" in line)
    assert "get_plan" in unknown and "from=127.0.0.1:" in unknown and "token read lacks the control scope" in lacking
    assert "0123456789" not in daemon.log and daemon.metric("refused_calls_total") == 51


def test_a_token_that_may_only_control_can_pin_and_revert(start_daemon):
    daemon = start_daemon(*PUSHED, config=TOKENS)
    commands = (["pin", "T"], ["revert"])
    replies = [json.loads(ctl(daemon, "--json", "--token", "control-0123456789abcdef", *each)) for each in commands]
    assert [reply["plan"]["version"] for reply in replies] == [2, 3]


def test_a_hang_up_while_the_daemon_starts_is_kept_for_later(tmp_path, processes):
    # The daemon cannot get past its configuration until this pipe is closed.
    os.mkfifo(tmp_path / "headwayd.toml")
    command = [
        binary(),
        "run",
        "--config",
        tmp_path / "headwayd.toml",
        "--grpc",
        "127.0.0.1:0",
        "--http",
        "127.0.0.1:0",
    ]
    log = tmp_path / "log"
    process = subprocess.Popen(command, stderr=log.open("w"))
    processes.append(SimpleNamespace(process=process))
    with (tmp_path / "headwayd.toml").open("w") as pipe:
        process.send_signal(signal.SIGHUP)
        pipe.write(f"gtfs.source = '{SAMPLE}/gtfs'\npositions.source = 'grpc://'")
    eventually(lambda: "were read again" in log.read_text() or process.poll())
    assert process.poll() is None
