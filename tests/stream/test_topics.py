"""The topics' settings, on a real broker."""

import pytest
from msgspec.structs import replace

from heartwire.detectors.errors import InputError
from heartwire.stream.config import load_config
from heartwire.stream.errors import ServiceError
from heartwire.stream.kafka.cluster import Cluster
from heartwire.stream.kafka.topics import Topics
from tests.stream.kafka_support import configure, read_config
from tests.stream.support import eventually

HOUR_MS, DAY_MS = 3_600_000, 86_400_000


async def has(cluster, topic, config):
    async with cluster.admin() as admin:

        async def applied():
            found = await read_config(admin, topic)
            return all(found.get(key) == str(value) for key, value in config.items())

        await eventually(applied)


async def start(hosts, settings, **changes):
    await (cluster := Cluster(hosts, replace(settings, **changes))).prepare(retention_days=30)
    return cluster


async def test_no_record_outlasts_its_retention_by_much(cluster):
    topics = cluster.topics
    await has(cluster, topics.input, {"retention.ms": DAY_MS, "segment.ms": HOUR_MS})
    await has(cluster, topics.alerts, {"retention.ms": 2 * DAY_MS, "segment.ms": 2 * HOUR_MS})
    await has(cluster, topics.state, {"max.compaction.lag.ms": HOUR_MS})


async def test_topics_of_the_last_release_gain_what_they_lack_and_keep_what_they_have(cluster):
    topics = cluster.topics
    released = {"retention.ms": DAY_MS, "message.timestamp.type": "LogAppendTime"}
    own = {"retention.ms": 5 * DAY_MS, "segment.ms": 3 * DAY_MS}
    await configure(cluster, topics.input, released)
    await configure(cluster, topics.events, own)
    await configure(cluster, topics.alerts, {"retention.ms": -1})
    await configure(cluster, topics.state, {"cleanup.policy": "compact"})
    await has(cluster, topics.state, {"delete.retention.ms": DAY_MS})
    await start(cluster.hosts, cluster.settings)
    await has(cluster, topics.input, released | {"segment.ms": HOUR_MS})
    await has(cluster, topics.state, {"cleanup.policy": "compact", "delete.retention.ms": HOUR_MS})
    await has(cluster, topics.events, own)
    await has(cluster, topics.alerts, {"retention.ms": -1, "segment.ms": 7 * DAY_MS})


async def test_what_the_broker_refuses_is_gone_without_and_its_cost_is_said(
    kafka_hosts, kafka_settings, monkeypatch, caplog
):
    def configs(self, days, real=Topics.configs):
        beyond_its_limits = {"segment.ms": 0, "min.cleanable.dirty.ratio": 2}
        return (ours := real(self, days)) | {self.state: ours[self.state] | beyond_its_limits}

    monkeypatch.setattr(Topics, "configs", configs)
    cluster = await start(kafka_hosts, kafka_settings, replicas=1)
    kept = {"cleanup.policy": "compact", "min.compaction.lag.ms": 120_000}
    await has(cluster, state := cluster.topics.state, kept | {"segment.ms": 600_000})
    assert f"{state} has 600000, so records, an erased wearer's too, outlast" in caplog.text
    assert f"{state} goes without it, so a takeover has more to read" in caplog.text


async def test_a_setting_overrides_ours_on_new_and_existing_topics(kafka_hosts, tmp_path):
    (path := tmp_path / "settings.toml").write_text(
        '[kafka]\nprefix = "overridden"\npartitions = 1\n'
        'topics.all = { "message.timestamp.type" = "" }\n'
        f'topics.in = {{ "retention.ms" = {2 * DAY_MS}, "preallocate" = false }}\n'
    )
    cluster = await start(kafka_hosts, settings := load_config(path).kafka)
    chosen = {"retention.ms": 2 * DAY_MS, "message.timestamp.type": "CreateTime"}
    await has(cluster, "overridden.in", chosen | {"segment.ms": 2 * HOUR_MS})
    await start(kafka_hosts, settings, topics={"in": {"segment.ms": DAY_MS}})
    await has(cluster, "overridden.in", chosen | {"segment.ms": DAY_MS})
    for prefix in "overridden", "refused":
        with pytest.raises(ServiceError, match=rf"refuses {prefix}\.in with.*no\.such"):
            await start(kafka_hosts, settings, prefix=prefix, topics={"in": {"no.such": 1}})


@pytest.mark.parametrize("text", ['{"input": {}}', '{"in": {"segment": {"ms": 1}}}'])
def test_an_unknown_topic_or_a_nested_setting_is_refused(text):
    with pytest.raises(InputError, match="topics"):
        load_config(None, environment={"HEARTWIRE_KAFKA_TOPICS": text})
