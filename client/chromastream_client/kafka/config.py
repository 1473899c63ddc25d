"""Reads a `--kafka-config` file. It holds secrets, so no message from here repeats a value or a whole line."""

import difflib
import importlib.util
import json
import re
import ssl
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NoReturn

from chromastream_client.errors import InputError
from chromastream_client.kafka.oauth import TokenProvider
from chromastream_client.logger import say_once

_MAX_BYTES = 1 << 20
_PROTOCOLS = ("PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL")
_MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER", "GSSAPI", "AWS_MSK_IAM")
_PACKAGES = {"GSSAPI": ("gssapi", "kerberos"), "AWS_MSK_IAM": ("botocore", "msk")}  # each with our extra that brings it
_TOKEN_URL = "sasl.oauthbearer.token.endpoint.url"
# The options of Java's sasl.jaas.config that have a setting of their own.
_JAAS = {
    "username": "sasl.username",
    "password": "sasl.password",
    "clientId": "sasl.oauthbearer.client.id",
    "clientSecret": "sasl.oauthbearer.client.secret",
    "scope": "sasl.oauthbearer.scope",
    "serviceName": "sasl.kerberos.service.name",
}

# Each setting as kcat spells it, then as kafka-python and the Java client do. In a name, `_` is the same as `.`.
_SPELLINGS = {
    "security.protocol": (),
    "sasl.mechanism": ("sasl.mechanisms",),
    "sasl.username": ("sasl.plain.username",),
    "sasl.password": ("sasl.plain.password",),
    "sasl.jaas.config": (),
    _TOKEN_URL: (),
    "sasl.oauthbearer.client.id": ("sasl.oauthbearer.client.credentials.client.id",),
    "sasl.oauthbearer.client.secret": ("sasl.oauthbearer.client.credentials.client.secret",),
    "sasl.oauthbearer.scope": (),
    "sasl.oauthbearer.extensions": (),
    "sasl.oauthbearer.method": ("sasl.login.callback.handler.class", "sasl.client.callback.handler.class"),
    "sasl.kerberos.service.name": (),
    "sasl.kerberos.domain.name": (),
    "basic.auth.user.info": ("schema.registry.basic.auth.user.info",),
    "ssl.ca.location": ("ssl.cafile", "ssl.truststore.location"),
    "ssl.certificate.location": ("ssl.certfile", "ssl.keystore.location"),
    "ssl.key.location": ("ssl.keyfile",),
    "ssl.key.password": ("ssl.password",),
    "ssl.endpoint.identification.algorithm": ("ssl.check.hostname",),
    "ssl.truststore.type": ("ssl.keystore.type",),
    "client.id": (),
    "group.id": (),
}
_NAMES = {spelling: name for name, others in _SPELLINGS.items() for spelling in (name, *others)}


@dataclass(frozen=True)
class ClientConfig:
    group_id: str | None = None
    # Keyword arguments of kafka-python's clients.
    connection: dict[str, Any] = field(default_factory=dict, repr=False)
    registry_login: str | None = field(default=None, repr=False)


def read_config(path: str | None) -> ClientConfig:
    """The settings in a file of `name=value` lines, or of one JSON object."""
    if path is None:
        return ClientConfig()
    values = dict(_known_settings(path))
    protocol = values.get("security.protocol", "PLAINTEXT").upper()
    if protocol not in _PROTOCOLS:
        _refuse(path, f"security.protocol must be one of {', '.join(_PROTOCOLS)}")
    if "security.protocol" not in values and any(name.startswith(("sasl.", "ssl.")) for name in values):
        _refuse(path, "its TLS and SASL settings need a security.protocol, such as SASL_SSL")
    connection: dict[str, Any] = {"security_protocol": protocol}
    if "client.id" in values:
        connection["client_id"] = values["client.id"]
    if protocol.startswith("SASL"):
        connection |= _sasl(path, values)
    if protocol.endswith("SSL"):
        connection["ssl_context"] = _tls(path, values)
    return ClientConfig(values.get("group.id"), connection, values.get("basic.auth.user.info"))


def _known_settings(path: str) -> Iterator[tuple[str, str]]:
    unused = []
    for place, spelling, value in _entries(path):
        name = re.sub("[_-]", ".", spelling.lower())
        if name in _NAMES:
            yield _NAMES[name], value
        elif closest := difflib.get_close_matches(name, _NAMES, n=1, cutoff=0.85):
            _refuse(path, f"{place} is not a known setting; did you mean {closest[0]}?")
        elif name.startswith(("security.", "sasl.", "ssl.")):
            _refuse(path, f"{place} is not a supported security setting; these are: {', '.join(_SPELLINGS)}")
        else:
            unused.append(place)
    if unused:
        say_once(f"{path}: not used: {', '.join(unused)}")


def _entries(path: str) -> Iterator[tuple[str, str, str]]:
    """The place, name and value of each entry."""
    try:
        with Path(path).open("rb") as file:
            content = file.read(_MAX_BYTES + 1)
        if len(content) > _MAX_BYTES:
            _refuse(path, "it is larger than 1 MiB")
        text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        entries = json.loads(text) if text.lstrip().startswith("{") else None
    except OSError as error:
        _refuse(path, str(error.strerror))
    except UnicodeDecodeError:
        _refuse(path, "it is not UTF-8 text")
    except (json.JSONDecodeError, RecursionError) as error:
        _refuse(path, f"line {getattr(error, 'lineno', 1)} is not valid JSON")
    if entries is not None:
        for number, (name, value) in enumerate(entries.items(), 1):
            if value is not None:
                yield f"entry {number}", name, str(value)
        return
    lines = enumerate((line.strip() for line in re.split(r"\r\n?|\n", text)), 1)
    for number, line in lines:
        if not line or line[0] in "#!;[":
            continue
        while line.endswith("\\") and (following := next(lines, None)):
            line = line[:-1] + following[1]
        if not (match := re.fullmatch(r"([\w.-]+)\s*[=:]\s*(.*)", line)):
            _refuse(path, f"line {number} is not of the form name=value")
        yield f"line {number}", match[1], match[2]


def _sasl(path: str, values: dict[str, str]) -> dict[str, Any]:
    mechanism = values.get("sasl.mechanism", "PLAIN").upper()
    if mechanism not in _MECHANISMS:
        _refuse(path, f"sasl.mechanism must be one of {', '.join(_MECHANISMS)}")
    if mechanism in _PACKAGES and not importlib.util.find_spec(_PACKAGES[mechanism][0]):
        _refuse(path, "{} needs the package {}, which the extra `{}` brings".format(mechanism, *_PACKAGES[mechanism]))
    options = re.findall(r"""(\w+)\s*=\s*(?:(["'])(.*?)\2|([^\s;]+))""", values.get("sasl.jaas.config", ""))
    login = {_JAAS.get(name, name): quoted or bare for name, _, quoted, bare in options} | values
    chosen = {"sasl_mechanism": mechanism}
    if mechanism == "AWS_MSK_IAM":
        return chosen
    if mechanism == "OAUTHBEARER":
        return chosen | {"sasl_oauth_token_provider": _token_provider(path, login)}
    if mechanism == "GSSAPI":
        names = {"service": "kafka", "domain": None}
        return chosen | {
            f"sasl_kerberos_{kind}_name": login.get(f"sasl.kerberos.{kind}.name", default)
            for kind, default in names.items()
        }
    if not login.get("sasl.username") or not login.get("sasl.password"):
        _refuse(path, "SASL needs sasl.username and sasl.password")
    return chosen | {"sasl_plain_username": login["sasl.username"], "sasl_plain_password": login["sasl.password"]}


def _token_provider(path: str, login: dict[str, str]) -> TokenProvider:
    url, client = (
        login.get(_TOKEN_URL, ""),
        [login.get(f"sasl.oauthbearer.client.{part}", "") for part in ("id", "secret")],
    )
    if not (url.startswith("file:") or (re.match("https?://", url) and all(client))):
        _refuse(
            path, f"OAUTHBEARER needs {_TOKEN_URL}: a file: URL, or else with sasl.oauthbearer.client.id and .secret"
        )
    extensions = {
        name.removeprefix("extension_"): value for name, value in login.items() if name.startswith("extension_")
    }
    extensions |= re.findall(r"\s*([^,=]+)=([^,]*)", login.get("sasl.oauthbearer.extensions", ""))
    return TokenProvider(url, (client[0], client[1]), login.get("sasl.oauthbearer.scope"), extensions)


def _tls(path: str, values: dict[str, str]) -> ssl.SSLContext:
    authority, certificate, key = (
        Path(path).parent / values[name] if name in values else None
        for name in ("ssl.ca.location", "ssl.certificate.location", "ssl.key.location")
    )
    try:
        context = ssl.create_default_context(cafile=authority)
    except (OSError, ValueError) as error:
        _refuse(path, f"ssl.ca.location must name a PEM file of certificates: {error.args[-1]}")
    if values.get("ssl.endpoint.identification.algorithm", "https").lower() in ("", "none", "false"):
        context.check_hostname = False
    if certificate:
        try:
            context.load_cert_chain(certificate, key, values.get("ssl.key.password", ""))
        except (OSError, ValueError) as error:
            _refuse(path, f"the client's PEM certificate and key do not load; check ssl.key.password: {error.args[-1]}")
    return context


def _refuse(path: str, cause: str) -> NoReturn:
    raise InputError(f"--kafka-config {path}: {cause}") from None
