"""What can be checked of the deployment files without a container engine or a cluster."""

import json
import re
import secrets
import shutil
import subprocess
from pathlib import Path

import kubernetes_validate
import pytest
import typer
import yaml
from prometheus_client import generate_latest

from heartwire.cli import app
from heartwire.stream.config import load_config
from heartwire.stream.limits import Limits
from heartwire.stream.metrics import Metrics
from heartwire.stream.service import run_service
from tests.stream.support import becomes, fetch, quicken_heartbeat, stuck_worker

DEPLOY = Path(__file__).parents[2] / "deploy"
SERVICES = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
RESOURCES = [
    resource
    for name in yaml.safe_load((DEPLOY / "kubernetes/kustomization.yaml").read_text())["resources"]
    for resource in yaml.safe_load_all((DEPLOY / "kubernetes" / name).read_text())
]
[WEB] = (each for each in RESOURCES if each["kind"] == "StatefulSet")


@pytest.mark.parametrize("resource", RESOURCES, ids=lambda each: each["kind"])
def test_a_kubernetes_resource_fits_its_schema(resource):
    assert kubernetes_validate.validate(resource, kubernetes_validate.latest_version(), strict=True)


def test_every_container_is_given_a_command_line_that_parses():
    pods = [each["spec"]["template"] for each in RESOURCES if "template" in each["spec"]]
    lines = [
        json.loads(re.search(r"^CMD (.*)", (DEPLOY / "Dockerfile").read_text(), re.MULTILINE)[1]),
        *(each["command"] for name, each in SERVICES.items() if name != "kafka"),
        *(each["spec"]["containers"][0]["args"] for each in pods),
    ]
    commands = typer.main.get_command(app).commands
    for name, *arguments in lines:
        given = commands[name].make_context(name, arguments).params
        assert name == "replay" or given["host"] == "0.0.0.0"
        assert not given.get("allow_unauthenticated")
    assert len(lines) == 6


def test_a_web_pods_history_outlives_it():
    pod, [claim] = WEB["spec"]["template"]["spec"], WEB["spec"]["volumeClaimTemplates"]
    [container], name = pod["containers"], claim["metadata"]["name"]
    [mount] = (each["mountPath"] for each in container["volumeMounts"] if each["name"] == name)
    assert any(each.startswith(f"--data-dir={mount}/") for each in container["args"])
    assert name not in [each["name"] for each in pod["volumes"]]
    size_gb = int(claim["spec"]["resources"]["requests"]["storage"].removesuffix("Gi"))
    assert size_gb > Limits().history_gb


def test_the_environments_are_valid_settings():
    secret = secrets.token_hex(32)
    compose = {
        name: re.sub(r"\$\{HEARTWIRE_TOKEN.*?\}", secret, value)
        for name, value in SERVICES["web"]["environment"].items()
    }
    assert load_config(None, environment=compose).web.tokens[0].secret == secret
    for environment in compose, *(SERVICES[name]["environment"] for name in ("worker", "replay")):
        assert load_config(None, environment=environment).kafka.replicas == 1

    lines = (DEPLOY / "kubernetes/settings.env").read_text().splitlines()
    login = {"HEARTWIRE_KAFKA_USERNAME": "heartwire", "HEARTWIRE_KAFKA_PASSWORD": secret}
    assert load_config(None, environment=dict(each.split("=") for each in lines) | login).kafka.tls


async def test_a_stuck_worker_neither_restarts_a_web_pod_nor_takes_it_out_of_use(monkeypatch):
    [container] = WEB["spec"]["template"]["spec"]["containers"]
    quicken_heartbeat(monkeypatch)
    async with run_service(port=0) as service:
        with stuck_worker():
            await becomes(service, "no heartbeat")
            for probe in "startupProbe", "livenessProbe", "readinessProbe":
                assert (await fetch(service.url, container[probe]["httpGet"]["path"]))[0] == 200


def test_the_rules_and_the_manual_name_the_metrics_that_exist():
    exposed = generate_latest(Metrics().registry).decode()
    names = set(re.findall(r"# TYPE (heartwire_\w+)(?<!_created) ", exposed))
    rules = (DEPLOY / "prometheus/rules.yaml").read_text().replace("_bucket", "")
    assert set() < set(re.findall(r"heartwire_\w+", rules)) <= names
    manual = (DEPLOY.parent / "docs/guides/operations.md").read_text()
    assert set(re.findall(r"heartwire_\w+", manual)) == names


def test_the_rules_fire_when_they_should():
    if shutil.which("promtool") is None:
        pytest.skip("needs promtool, which comes with Prometheus")
    command = ["promtool", "test", "rules", "rules_test.yaml"]
    result = subprocess.run(command, cwd=DEPLOY / "prometheus", capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
