"""What is in deploy/, against a real Prometheus and systemd's own checks."""

import json
import re
import subprocess
import urllib.parse
import urllib.request
from types import SimpleNamespace

from harness import ROOT, binary, eventually, free_port
from test_demo import wait_for_opening

DEPLOY = ROOT / "deploy"
RULES = DEPLOY / "prometheus/rules.yml"


def succeed(*command, stdin=b""):
    done = subprocess.run(command, input=stdin, capture_output=True, check=False)
    assert done.returncode == 0, (done.stdout + done.stderr).decode()
    return (done.stdout + done.stderr).decode()


def test_every_alert_has_a_runbook_entry_and_cases_that_fire_and_stay_quiet():
    cases = DEPLOY / "prometheus/rules.test.yml"
    succeed("promtool", "test", "rules", cases)
    succeed("promtool", "check", "config", DEPLOY / "prometheus/prometheus.yml")
    succeed("amtool", "check-config", DEPLOY / "prometheus/alertmanager.yml")
    alerts = set(re.findall(r"alert: (\w+)", RULES.read_text()))
    assert "HeadwaydSignalFailing" in alerts
    assert alerts == set(re.findall(r"^## (Headwayd\w+)", (ROOT / "docs/runbook.md").read_text(), re.MULTILINE))
    assert alerts == set(re.findall(r"alertname: (\w+), exp_alerts: \[\]", cases.read_text()))
    assert alerts == set(re.findall(r"alertname: (\w+)\n +exp_alerts:\n", cases.read_text()))
    used = set(re.findall(r"\b(?<!:)headwayd_\w+", RULES.read_text() + (DEPLOY / "grafana/dashboard.json").read_text()))
    assert "headwayd_efficiency_ratio" in used
    assert used <= set(re.findall(r"headwayd_\w+", (ROOT / "docs/metrics.md").read_text()))


def test_the_systemd_unit_is_valid_and_hardened(tmp_path):
    unit = tmp_path / "headwayd.service"
    unit.write_text((DEPLOY / "systemd/headwayd.service").read_text().replace("/usr/local/bin/headwayd", binary()))
    assert "headwayd.service" not in succeed("systemd-analyze", "verify", unit)
    succeed("systemd-analyze", "security", "--offline=true", "--threshold=15", unit)


def test_prometheus_names_a_failing_signal_and_answers_the_dashboard(start_demo, processes, tmp_path):
    demo = start_demo("--calm", "--incident", "dead_signal:customs@06:30+270")
    wait_for_opening(demo)
    assert succeed("promtool", "check", "metrics", stdin=demo.get("/metrics")) == ""
    address = f"127.0.0.1:{free_port()}"
    config = {
        "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
        "rule_files": [str(RULES)],
        "scrape_configs": [{"job_name": "headwayd", "static_configs": [{"targets": [demo.http]}]}],
    }
    (tmp_path / "prometheus.yml").write_text(json.dumps(config))
    flags = [
        f"--config.file={tmp_path}/prometheus.yml",
        f"--storage.tsdb.path={tmp_path}/data",
        f"--web.listen-address={address}",
    ]
    processes.append(SimpleNamespace(process=subprocess.Popen(["prometheus", *flags], stderr=subprocess.DEVNULL)))

    def ask(path, **query):
        with urllib.request.urlopen(f"http://{address}/api/v1/{path}?{urllib.parse.urlencode(query)}") as reply:
            return json.load(reply)["data"]

    def firing():
        try:
            return [alert for alert in ask("alerts")["alerts"] if alert["state"] == "firing"]
        except OSError:
            return []

    [alert] = eventually(firing, 120)
    assert (alert["labels"]["alertname"], alert["labels"]["signal"]) == ("HeadwaydSignalFailing", "customs")
    assert "customs" in alert["annotations"]["summary"]
    assert {rule["health"] for group in ask("rules")["groups"] for rule in group["rules"]} == {"ok"}

    dashboard = json.loads((DEPLOY / "grafana/dashboard.json").read_text())
    queries = [target["expr"] for panel in dashboard["panels"] for target in panel["targets"]]
    queries += [mark["expr"] for mark in dashboard["annotations"]["list"]]
    empty = [query for query in queries if not ask("query", query=query.replace("$corridor", ".*"))["result"]]
    # The demo reads no Kafka, and nobody has changed its plan.
    assert empty == ["headwayd_consumer_lag_records", queries[-1]]
