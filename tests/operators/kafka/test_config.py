import importlib.util
import json
import logging

import pytest

from chromastream_client.kafka.address import KafkaAddress
from chromastream_client.kafka.config import read_config
from chromastream_client.kafka.oauth import TokenProvider
from schemas.errors import InputError

SECRET = "s3 cr=et;x"
KCAT = f"security.protocol=sasl_plaintext\nsasl.mechanisms=SCRAM-SHA-512\nsasl.username=me\nsasl.password={SECRET}\n"
JAVA = f"""# from the provider
security.protocol = SASL_PLAINTEXT
sasl.mechanism: SCRAM-SHA-512
sasl.jaas.config=org.apache.kafka.common.security.scram.ScramLoginModule required \\
    username='me' \\
    password="{SECRET}";
session.timeout.ms=45000
"""
PYTHON = {
    "security_protocol": "SASL_PLAINTEXT",
    "sasl_mechanism": "SCRAM-SHA-512",
    "sasl_plain_username": "me",
    "sasl_plain_password": SECRET,
}


def read(tmp_path, content, encoding="utf-8"):
    (path := tmp_path / "client").write_bytes(content.encode(encoding))
    return read_config(str(path))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("content", [KCAT, JAVA, JAVA.replace("\n", "\r\n"), json.dumps(PYTHON)])
def test_the_usual_clients_files_are_read(tmp_path, content, encoding):
    assert read(tmp_path, content, encoding).connection == PYTHON


def test_settings_that_are_not_used_are_pointed_out(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("chromastream"), "propagate", True)
    caplog.set_level(logging.INFO, "chromastream")
    assert read(tmp_path, JAVA + "group.id=mine").group_id == "mine"
    assert "not used: line 7" in caplog.text


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (KCAT.replace("sasl.password", "sasl.pasword"), "line 4 is not a known setting; did you mean sasl.password"),
        (KCAT.replace("sasl.password=", ""), "line 4 is not of the form name=value"),
        (KCAT.replace("sasl.username=me", ""), "needs sasl.username and sasl.password"),
        (KCAT.replace("sasl_plaintext", SECRET), "security.protocol must be one of"),
        (KCAT.replace("security.protocol", "#"), "need a security.protocol"),
        (KCAT.replace("SCRAM-SHA-512", "NTLM"), "sasl.mechanism must be one of"),
        (KCAT + "sasl.kerberos.keytab=my.keytab", "line 5 is not a supported security setting"),
        (KCAT.replace("SCRAM-SHA-512", "OAUTHBEARER"), "needs sasl.oauthbearer.token.endpoint.url"),
        ("security.protocol=SSL\nssl.ca.location=absent.pem", "PEM file of certificates: No such file"),
        ("security.protocol=SSL\nssl.certificate.location=client", "certificate and key do not load"),
        (json.dumps(PYTHON)[:-1], "line 1 is not valid JSON"),
        ("#" * (2 << 20), "larger than 1 MiB"),
    ],
    ids=lambda text: text[:20],
)
def test_a_mistake_is_named_without_the_secret(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause) as raised:
        read(tmp_path, content)
    assert "s3 cr" not in str(raised.value)


def test_an_address_may_list_servers():
    address = KafkaAddress.parse("kafka://a.example:1,b,[::1]:3/edges")
    assert str(address.beside("rejected")) == "kafka://a.example:1,b:9092,[::1]:3/edges.rejected"


@pytest.mark.parametrize(
    "text",
    ["kafka://host:1", "kafka:/host/t", "kafka:///t", "kafka://h:70000/t", "kafka://h/a/b", "kafka://me:hunter2@h/t"],
)
def test_a_malformed_address_is_refused(text):
    with pytest.raises(InputError) as raised:
        KafkaAddress.parse(text)
    assert "hunter2" not in str(raised.value)


def test_kerberos_and_msk_are_handed_to_the_library_if_their_packages_are_there(tmp_path, monkeypatch):
    kerberos = "security.protocol=SASL_PLAINTEXT\nsasl.mechanism=GSSAPI\nsasl.kerberos.service.name=broker"
    msk = "security.protocol=SASL_SSL\nsasl.mechanism=AWS_MSK_IAM\nsasl.client.callback.handler.class=Handler"
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: name == "gssapi")
    assert read(tmp_path, kerberos).connection["sasl_kerberos_service_name"] == "broker"
    with pytest.raises(InputError, match="needs the package botocore, which the extra `msk` brings"):
        read(tmp_path, msk)
    monkeypatch.setattr(importlib.util, "find_spec", lambda _: True)
    assert read(tmp_path, msk).connection["sasl_mechanism"] == "AWS_MSK_IAM"


def test_oauth_extensions_are_read_in_either_spelling(tmp_path):
    common = (
        "security.protocol=SASL_SSL\nsasl.mechanism=OAUTHBEARER\nsasl.oauthbearer.token.endpoint.url=file:///token\n"
    )
    for spelling in (
        "sasl.oauthbearer.extensions=logicalCluster=a, pool=b",
        "sasl.jaas.config=M required extension_logicalCluster='a' extension_pool='b';",
    ):
        provider = read(tmp_path, common + spelling).connection["sasl_oauth_token_provider"]
        assert provider.extensions() == {"logicalCluster": "a", "pool": "b"}


def test_a_token_file_that_is_not_text_is_refused_without_its_content(tmp_path):
    (path := tmp_path / "token").write_bytes(b"hunter2\xff")
    with pytest.raises(InputError, match=r"cannot be read: it is not text$"):
        TokenProvider(path.as_uri(), ("", ""), None, {}).token()
