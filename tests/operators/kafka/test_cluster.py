import base64
import json
import logging
import socket
import threading
import time

import pytest
from kafka.admin import UserScramCredentialUpsertion
from kafka.cluster import ClusterMetadata

from chromastream_client.kafka import cluster as cluster_module
from chromastream_client.kafka.address import KafkaAddress
from chromastream_client.kafka.cluster import Cluster
from schemas.errors import ChromastreamError
from tests import topics
from tests.web import serving_json


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(cluster_module, "CONNECT_SECONDS", (0.4, 0.6))


@pytest.fixture
def closed_port():
    with socket.socket() as unlistening:
        unlistening.bind(("127.0.0.1", 0))
        yield unlistening.getsockname()[1]


def connect(servers, config=None):
    return Cluster(KafkaAddress.parse(f"kafka://{servers}/topic", config and str(config)))


def changed_config(broker, tmp_path, old, new):
    path = tmp_path / "client.properties"
    path.write_text(broker.client_config.read_text().replace(old, new))
    return path


def test_sasl_over_tls_works_and_logs_no_secret(broker, caplog):
    caplog.set_level(logging.DEBUG)
    with connect(broker.secure_servers, broker.client_config) as cluster:
        assert cluster.find_topic("absent") is None
        assert broker.password not in repr(cluster.config) + repr(cluster.address) + caplog.text


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("sasl.password=", "sasl.password=wrong", "password"),
        ("=PLAIN", "=SCRAM-SHA-256", "SASL mechanism"),
        ("ssl.ca.location", "#", "certificate is not trusted"),
    ],
)
def test_a_refused_login_names_its_cause(broker, tmp_path, old, new, cause):
    with pytest.raises(ChromastreamError, match=cause) as raised:
        connect(broker.secure_servers, changed_config(broker, tmp_path, old, new))
    assert broker.password not in str(raised.value)


def test_the_wrong_protocol_for_a_port_is_named(broker, impatient):
    for servers, config in [(broker.secure_servers, None), (broker.servers, broker.client_config)]:
        with pytest.raises(ChromastreamError, match=r"security\.protocol|no answer in time"):
            connect(servers, config)


def test_an_unreachable_broker_is_named_and_leaves_no_thread(closed_port, impatient):
    threads = set(threading.enumerate())
    with pytest.raises(ChromastreamError, match=f"cannot reach Kafka at 127.0.0.1:{closed_port}: connection refused"):
        connect(f"127.0.0.1:{closed_port}")
    assert set(threading.enumerate()) <= threads


def test_a_server_that_never_answers_is_given_up(impatient):
    with socket.create_server(("127.0.0.1", 0)) as silent, pytest.raises(ChromastreamError, match="no answer in time"):
        connect(f"127.0.0.1:{silent.getsockname()[1]}")


def test_a_broker_that_advertises_an_unreachable_address_is_named(broker, closed_port, impatient, monkeypatch):
    update = ClusterMetadata.update_metadata

    def misdirect(metadata, response):
        response.brokers[0].port = closed_port
        update(metadata, response)

    monkeypatch.setattr(ClusterMetadata, "update_metadata", misdirect)
    with pytest.raises(ChromastreamError, match=f"sends clients to 127.0.0.1:{closed_port}|no answer in time"):
        connect(broker.servers)


def test_one_reachable_server_is_enough(broker, closed_port):
    with connect(f"127.0.0.1:{closed_port},{broker.servers}") as cluster:
        assert cluster.find_topic("absent") is None


def signed_in(broker, tmp_path, *lines):
    (path := tmp_path / "login").write_text("\n".join([*broker.client_config.read_text().splitlines()[:2], *lines]))
    return connect(broker.secure_servers, path)


def unsigned_token(seconds=600):
    parts = {"alg": "none"}, {"sub": "client", "iat": time.time() - 1000, "exp": time.time() + seconds}
    return "".join(base64.urlsafe_b64encode(json.dumps(part).encode()).decode().rstrip("=") + "." for part in parts)


def test_scram_works(broker, tmp_path):
    with topics.admin(broker.url("any")) as admin:
        admin.alter_user_scram_credentials([UserScramCredentialUpsertion("salty", "SCRAM-SHA-512", "secret")])
    time.sleep(0.5)  # until the broker has it from its controller
    with signed_in(
        broker, tmp_path, "sasl.mechanism=SCRAM-SHA-512", "sasl.username=salty", "sasl.password=secret"
    ) as cluster:
        assert cluster.find_topic("absent") is None


def test_oauth_takes_its_token_from_a_file(broker, tmp_path):
    lines = ["sasl.mechanism=OAUTHBEARER", f"sasl.oauthbearer.token.endpoint.url={(tmp_path / 'token').as_uri()}"]
    with pytest.raises(ChromastreamError, match=r"token file .* cannot be read"):
        signed_in(broker, tmp_path, *lines)
    (tmp_path / "token").write_text(unsigned_token(seconds=-500))
    with pytest.raises(ChromastreamError, match="password"):
        signed_in(broker, tmp_path, *lines)
    (tmp_path / "token").write_text(unsigned_token() + "\n")
    with signed_in(broker, tmp_path, *lines) as cluster:
        assert cluster.find_topic("absent") is None


def test_oauth_asks_an_endpoint_once_for_a_token_with_the_client_s_secret(broker, tmp_path):
    answers = {"/token": {"access_token": unsigned_token(), "expires_in": 600}}
    with serving_json(answers, login="me:right") as endpoint:
        lines = ["sasl.mechanism=OAUTHBEARER", f"sasl.oauthbearer.token.endpoint.url={endpoint.url}/token"]
        jaas = 'sasl.jaas.config=OAuthBearerLoginModule required clientId="me" clientSecret="{}" scope="kafka";'
        with signed_in(broker, tmp_path, *lines, jaas.format("right")) as cluster:
            assert cluster.find_topic("absent") is None
        assert endpoint.requests == [("/token", b"grant_type=client_credentials&scope=kafka")]
        with pytest.raises(ChromastreamError, match="gives no token") as raised:
            signed_in(broker, tmp_path, *lines, jaas.format("hunter2"))
    assert "hunter2" not in str(raised.value)
