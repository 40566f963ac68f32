import json
import secrets

import pytest

from heartwire.detectors.errors import InputError
from heartwire.detectors.settings import Settings
from heartwire.stream.config import load_config
from heartwire.stream.limits import Limits

SECRET = secrets.token_hex(16)
TOKEN = f'[[web.tokens]]\nname = "gateway"\nsecret = "{SECRET}"\nrights = ["publish"]\n'


@pytest.fixture
def load(tmp_path):
    def load(text, detector=None, **environment):
        path = tmp_path / "ward.toml"
        if text is not None:
            path.write_text(text)
        return load_config(path, detector, environment)

    return load


def test_the_environment_overrides_the_file_and_the_flag_both(load):
    config = load(
        'version = 1\ndetector = "perception"\npause_s = 2\ntachycardia_bpm = 100\n'
        "[limits]\nmax_streams = 5\nidle_s = 7\n",
        "morse",
        HEARTWIRE_PAUSE_S="4",
        HEARTWIRE_LIMITS_MAX_STREAMS="6",
        HEARTWIRE_KAFKA_SASL_MECHANISM="PLAIN",
        HEARTWIRE_KAFKA_USERNAME="true",
        HEARTWIRE_KAFKA_PASSWORD="1234",
        HEARTWIRE_KAFKA_TLS="true",
        HEARTWIRE_WEB_TOKENS=json.dumps([{"name": "a", "secret": SECRET, "rights": ["review"]}]),
        HEARTWIRE_KAFKA="hosts are a flag's",
    )
    assert config.analysis == Settings(detector="morse", pause_s=4, tachycardia_bpm=100)
    assert config.limits == Limits(max_streams=6, idle_s=7)
    assert (config.kafka.username, config.kafka.password, config.kafka.tls) == (
        "true",
        "1234",
        True,
    )
    assert config.web.tokens[0].rights == {"review"}
    assert SECRET not in repr(config)
    assert "1234" not in repr(config.kafka)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("pause = 2", "unknown field `pause`"),
        ("pause_s = 99", "pause_s must be"),
        ('pause_s = "long"', "pause_s"),
        ("pause_s =", "line 1|end of document"),
        (None, "cannot read"),
        ("version = 2", "version 2 is not supported"),
        ("limits = 3", "limits must be a table"),
        ("[limits]\nidle_s = 0", r"\[limits\] idle_s must be"),
        ('[web]\norigins = ["ward.example"]', "an origin is"),
        ('[kafka]\nusername = "a"', "all of sasl_mechanism"),
        ('[kafka]\nca_file = "ca.pem"', "need tls"),
        ("[kafka]\nreplicas = 0", "replicas must be at least 1"),
        ("[kafka]\nreplicas = 2\nmin_insync_replicas = 3", "at most replicas"),
        (TOKEN * 2, "same secret"),
        (TOKEN.replace("publish", "admin"), "admin"),
        (TOKEN.replace(SECRET, SECRET + " "), "secret of 'gateway'"),
    ],
    ids=range(16),
)
def test_a_bad_file_is_refused_by_name_without_its_secrets(load, text, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        load(text)
    assert SECRET not in str(refusal.value)


def test_a_misspelt_variable_is_named(load):
    with pytest.raises(InputError, match=r"HEARTWIRE_WEB_TOKEN: \[web\] .*unknown field `token`"):
        load("", HEARTWIRE_WEB_TOKEN=SECRET)
