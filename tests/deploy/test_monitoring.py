"""Prometheus's rules and Grafana's files, short of a running system."""

import importlib
import json
import re
import subprocess
from pathlib import Path

import pytest
import yaml
from prometheus_client import REGISTRY

from deploy.grafana.boards import FOLDER, rendered
from deploy.launcher.installing import CHECKOUT
from pulsefleet.runtime.health import SERVICES

PROMETHEUS = CHECKOUT / "deploy/prometheus"
RULES = (PROMETHEUS / "rules.yml").read_text()
RULE_TESTS = Path(__file__).with_name("rule_tests.yml")


@pytest.fixture(scope="module")
def metrics():
    """The labels of each metric that a service can export."""
    for name in set(SERVICES) - {"console"}:
        importlib.import_module(f"pulsefleet.{name}.service")
    return {
        name: collector._labelnames
        for name, collector in REGISTRY._names_to_collectors.items()
        if name.startswith("pulsefleet_")
    }


@pytest.mark.parametrize(
    "arguments",
    [("check", "config", PROMETHEUS / "prometheus.yml"), ("test", "rules", RULE_TESTS)],
    ids=["config", "rules"],
)
def test_promtool_passes(program, arguments):
    command = [*program("promtool", "prometheus"), *arguments]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_every_alert_has_a_rule_test_and_a_runbook_section():
    alerts = set(re.findall(r"alert: (\w+)", RULES))
    cases = [
        c for t in yaml.safe_load(RULE_TESTS.read_text())["tests"] for c in t["alert_rule_test"]
    ]
    assert {case["alertname"] for case in cases if case.get("exp_alerts")} == alerts
    assert (
        set(re.findall(r"^## (\w+)$", (CHECKOUT / "docs/runbook.md").read_text(), re.M)) == alerts
    )


def test_every_service_is_scraped_and_missed():
    jobs = yaml.safe_load((PROMETHEUS / "prometheus.yml").read_text())["scrape_configs"]
    assert [job["job_name"] for job in jobs] == list(SERVICES)
    assert re.findall(r'absent\(job:up:sum\{job="(\w+)"', RULES) == list(SERVICES)


def test_rules_and_dashboards_name_only_metrics_that_exist(metrics):
    named = set(re.findall(r"pulsefleet_\w+", RULES + "".join(rendered().values())))
    assert named - metrics.keys() == set()


def test_no_metric_is_labelled_by_band_or_patient(metrics):
    labels = {label for names in metrics.values() for label in names}
    assert "partition" in labels
    assert not {label for label in labels if re.search("device|band|patient|wearer|bed", label)}


def test_the_dashboard_files_are_what_the_code_makes():
    on_disk = {path.name: path.read_text() for path in FOLDER.iterdir()}
    assert on_disk == rendered(), "run `python -m deploy.grafana`"


def test_the_dashboards_use_the_provisioned_data_sources():
    sources = yaml.safe_load((FOLDER.parent / "datasources.yml").read_text())["datasources"]
    text = json.dumps([json.loads(board) for board in rendered().values()])
    used = set(re.findall(r'"datasource": \{"type": "(\w+)", "uid": "([\w-]+)"', text))
    assert used == {(source["type"], source["uid"]) for source in sources}
