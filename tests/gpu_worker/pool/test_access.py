"""Who may reach a pool, and what the others are told."""

import socket
from contextlib import closing

import pytest

from gpu_worker.commands.serve import ServeSettings, listen
from gpu_worker.pool.flight import client
from gpu_worker.pool.flight.access import Address
from gpu_worker.pool.flight.jobs import Jobs
from gpu_worker.pool.protocol import PoolLostError
from gpu_worker.settings import TOKEN_VARIABLE
from schemas.errors import ChromastreamError, InputError
from schemas.settings import is_loopback
from tests.gpu_worker.pool.servers import serving, write_certificate
from tests.gpu_worker.pool.streams import follow, pool_for

TOKEN = "correct-horse"


@pytest.fixture(autouse=True)
def quick_and_without_token(monkeypatch):
    monkeypatch.setattr(client, "STARTUP_SECONDS", 0)
    monkeypatch.delenv(TOKEN_VARIABLE, raising=False)


@pytest.fixture
def token_file(tmp_path):
    (tmp_path / "token").write_text(TOKEN + "\n")
    return str(tmp_path / "token")


def assert_serves(address, **settings):
    with closing(pool_for(2, pool=address, **settings)) as pool:
        assert len(follow(pool, [[(0, 1, True)]]).colors) == 2


def test_a_missing_or_wrong_token_is_refused_and_the_pool_lives_on(token_file, monkeypatch, caplog):
    with serving(token_file=token_file) as address:
        with pytest.raises(InputError, match=r"needs a token; .*--pool-token-file"):
            pool_for(2, pool=address)
        monkeypatch.setenv(TOKEN_VARIABLE, "wrong-horse")
        with pytest.raises(InputError, match="refused the token") as refused:
            pool_for(2, pool=address)
        assert_serves(address, pool_token_file=token_file)
        monkeypatch.setenv(TOKEN_VARIABLE, TOKEN)
        assert_serves(address)
    assert "horse" not in str(refused.value) + caplog.text


def test_tls_works_with_the_certificate_and_says_what_is_wrong_without(tmp_path, token_file):
    certificate, key = write_certificate(tmp_path)
    with serving(listen="grpc+tls://127.0.0.1:0", tls_cert=certificate, tls_key=key, token_file=token_file) as address:
        with pytest.raises(PoolLostError, match="certificate is not trusted"):
            pool_for(2, pool=address, pool_token_file=token_file)
        with pytest.raises(PoolLostError, match=r"may start with grpc\+tls://"):
            pool_for(2, pool=address.replace("+tls", ""))
        assert_serves(address, pool_token_file=token_file, pool_ca=certificate)


def test_a_pool_that_is_down_is_named():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"grpc://127.0.0.1:{unused.getsockname()[1]}"
        with pytest.raises(PoolLostError, match=f"cannot reach a pool at {address}: nothing listens there"):
            pool_for(2, pool=address)


@pytest.mark.parametrize(("scheme", "has_token"), [("grpc", False), ("grpc", True), ("grpc+tls", False)])
def test_beyond_loopback_it_needs_a_token_and_tls_or_a_waiver(scheme, has_token, token_file, monkeypatch):
    monkeypatch.setattr("gpu_worker.commands.serve.is_loopback", lambda host: False)
    settings = {"listen": f"{scheme}://127.0.0.1:0", "token_file": token_file if has_token else None}
    with pytest.raises(InputError, match=r"needs a token .* and TLS .*--insecure"):
        listen(ServeSettings(**settings), Jobs(None))
    with serving(insecure=True) as address:
        assert address.startswith("grpc://127.0.0.1:")


def test_only_this_machines_own_names_count_as_loopback():
    hosts = ["127.0.0.1", "127.8.9.1", "[::1]", "localhost", "0.0.0.0", "[::]", "pool", "localhost.example"]
    assert [is_loopback(Address.parse(f"grpc://{host}:1", "--listen").host) for host in hosts] == [True] * 4 + [
        False
    ] * 4


@pytest.mark.parametrize(
    "text", ["embeded", "127.0.0.1:8815", "grpc://pool", "grpc://pool:70000", "grpc://me:horse@pool:1"]
)
def test_a_bad_address_is_refused_without_being_repeated(text):
    with pytest.raises(InputError, match="--pool: an address is grpc://HOST:PORT") as refused:
        pool_for(2, pool=text)
    assert text not in str(refused.value)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"token_file": "missing"}, "--token-file missing: No such file"),
        ({"token_file": "cert.pem"}, "a token is 1 to 4,096 ASCII"),
        ({"listen": "grpc+tls://127.0.0.1:0"}, "TLS takes all three"),
        ({"tls_cert": "cert.pem", "tls_key": "key.pem"}, "TLS takes all three"),
        ({"listen": "grpc+tls://127.0.0.1:0", "tls_cert": "token", "tls_key": "key.pem"}, "not a PEM file"),
        ({"listen": "grpc+tls://127.0.0.1:0", "tls_cert": "cert.pem", "tls_key": "cert.pem"}, "not the key of"),
    ],
)
def test_unusable_secrets_are_named(settings, message, tmp_path, token_file, monkeypatch):
    write_certificate(tmp_path)
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ChromastreamError, match=message):
        listen(ServeSettings(**{"listen": "grpc://127.0.0.1:0"} | settings), Jobs(None))


def test_a_taken_port_is_named():
    with serving() as address, pytest.raises(ChromastreamError, match="the port is taken"):
        listen(ServeSettings(address), Jobs(None))
