"""Each benchmark runs, briefly. Their figures are not judged here."""

import asyncio
import json
import xml.etree.ElementTree as ET
from pathlib import Path

import pytest
from aiokafka.admin import AIOKafkaAdminClient

from tests.heartwire.cli.support import errors_in, heartwire
from tests.stream.support import long_only

BRIEFLY = ("--streams", 4, "--warm-up", 2, "--seconds", 1)


def bench(*arguments):
    result = heartwire("bench", *arguments, "--json")
    assert result.returncode == 0, result.stderr
    tables = json.loads(result.stdout)
    assert {"cpu", "cores", "python", "heartwire", "numba"} <= tables["machine"][0].keys()
    return tables


def column(rows, *names):
    return [tuple(row[name] for name in names) for row in rows]


@pytest.fixture(autouse=True)
def simulated_wearers(monkeypatch):
    monkeypatch.delenv("HEARTWIRE_DATA", raising=False)


def test_core_on_a_real_record(data_dir, tmp_path):
    (tmp_path / "mitdb").mkdir()
    for path in data_dir.glob("mitdb/208.*"):
        (tmp_path / "mitdb" / path.name).symlink_to(path)
    tables = bench("core", "--data", tmp_path, "--streams", "2,5", "--seconds", 4)
    assert tables["machine"][0]["signal"] == "mitdb"
    assert column(tables["live"], "library", "called")[:5] == [
        ("heartwire", "every 250 ms"),
        *(("sleepecg", each) for each in ("every 250 ms", "every second", "in bulk")),
        ("neurokit2", "every 250 ms"),
    ]
    crowds = column(tables["crowds"], "input", "streams")
    assert crowds == [("ecg", 2), ("ecg", 5), ("rr", 2), ("rr", 5), ("two_leads", 2), ("pulse", 2)]
    assert "beat detection" in [row["stage"] for row in tables["stages"]]
    assert [row["detector"] for row in tables["bulk"]][2:] == ["perception", "morse"]
    assert tables["output"][0]["events_per_s"] > tables["output"][1]["events_per_s"] > 1


async def test_latency_draws_its_chart_and_leaves_no_topic_behind(kafka_hosts, tmp_path):
    chart = tmp_path / "latency.svg"
    arguments = "latency", *BRIEFLY, "--rounds", 1, "--kafka", kafka_hosts, "--plot", chart
    tables = await asyncio.to_thread(bench, *arguments)
    assert column(tables["latency"], "transport", "system") == [
        (transport, system)
        for transport in ("one process", "kafka")
        for system in ("bare relay", "heartwire")
    ]
    assert sum(row["events"] for row in tables["latency"]) > 0
    assert "ECG streams" in "".join(ET.parse(chart).getroot().itertext())
    admin = AIOKafkaAdminClient(bootstrap_servers=kafka_hosts)
    await admin.start()
    try:
        assert not [topic for topic in await admin.list_topics() if "bench" in topic]
    finally:
        await admin.close()


@long_only
def test_capacity_with_two_workers_and_several_subscribers(kafka_hosts):
    setups = "--workers", 2, "--subscribers", 3
    rows = bench("capacity", *BRIEFLY, *setups, "--kafka", kafka_hosts)["capacity"]
    setups = column(rows, "transport", "workers", "subscribers", "streams")
    assert setups == [("one process", 1, 3, 4), ("kafka", 2, 3, 4)]
    assert [row["web_cpu_pct"] is None for row in rows] == [True, False]


@long_only
def test_capacity_of_one_transport_beside_that_of_a_checkout():
    setup = "--transport", "one-process", "--subscribers", 1, "--against", Path(__file__).parents[3]
    rows = bench("capacity", *BRIEFLY, *setup)["capacity"]
    assert column(rows, "code", "transport") == [("ours", "one process"), ("other", "one process")]


@long_only
def test_a_web_node_beside_that_of_a_checkout(kafka_hosts):
    checkout = Path(__file__).parents[3]
    rows = bench("web", *BRIEFLY, "--kafka", kafka_hosts, "--against", checkout)["web_node"]
    assert column(rows, "node", "tiles") == [("this one", 4), ("the other", 4)]
    assert all(row["events_per_s"] > 0 for row in rows)


def test_history():
    tables = bench("history", "--hours", 0.02, "--stored", 2, "--streams", "")
    assert tables["disk"][-1]["mb_a_day"] > tables["disk"][0]["mb_a_day"] > 0
    assert [row["query"] for row in tables["queries"]][:2] == ["timeline", "signals"]


@long_only
def test_the_streams_held_with_history_and_without():
    rows = bench("history", "--hours", 0.02, "--stored", 1, *BRIEFLY)["held"]
    assert [(x["history"], x["history_cpu_pct"] is None) for x in rows] == [
        ("off", True),
        ("on", False),
    ]


def test_startup():
    rows = bench("startup", "--repeats", 1)["startup"]
    assert [row["until"] for row in rows] == ["--help", "first beat of demo"]


@long_only
def test_the_first_start(tmp_path):
    (source := tmp_path / "rr.txt").write_text("800\n810\n790\n" * 20)
    rows = bench("startup", "--repeats", 1, "--first", source)["startup"]
    assert [row["until"] for row in rows[2:]] == ["analyze", "analyze, first start"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["core", "--streams", "1,,x"], "--streams takes counts"),
        (["web", "--against", "nowhere"], "takes a checkout"),
        (["capacity", "--workers", "13"], "12 partitions"),
        (["latency", "--plot", "chart.txt"], "must end in .svg"),
        (["latency", "--plot", "nowhere/chart.svg"], "no folder nowhere"),
    ],
)
def test_a_mistake_is_named_before_anything_is_measured(arguments, cause):
    [error] = errors_in(heartwire("bench", *arguments))
    assert cause in error
