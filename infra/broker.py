"""Starts and stops a real single-node Kafka broker on this machine, for trials and tests."""

import contextlib
import fcntl
import os
import random
import secrets
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from gpu_worker.commands import exit_status
from infra.jars import CACHE, jars, run_java_tool
from schemas.errors import ChromastreamError
from schemas.flags import parse_settings
from schemas.settings import REQUIRED, setting, whole_number

POM = Path(__file__).resolve().with_name("broker-pom.xml")
# A small heap and the quick compiler: the broker shares its machine with the pipeline.
JAVA = ["java", "-Xmx384m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1"]
START_SECONDS = 180
_SECURITY = "org.apache.kafka.common.security"


class Broker:
    """A broker that keeps its data in `directory`. `start` after `kill` or `stop` brings it back with its topics.

    With `secure`, it also listens for SASL over TLS on `secure_servers`, which the file `client_config` opens.
    """

    ready = "Kafka Server started"  # in its log
    main = "kafka.Kafka"

    def __init__(
        self, directory: Path, *, host: str = "127.0.0.1", port: int | None = None, secure: bool = False
    ) -> None:
        self.directory = Path(directory).resolve()
        self.host = host
        free_port, self._controller_port, secure_port = _free_ports(host, 3)
        self.port = port or free_port
        self.servers = f"{host}:{self.port}"
        self.secure_servers = f"{host}:{secure_port}" if secure else None
        self.client_config = self.directory / "client.properties"
        self.password = secrets.token_hex(12)
        self._properties = self.directory / "server.properties"
        self._log = self.directory / "broker.log"
        self._pid_file = self.directory / "pid"
        self._process: subprocess.Popen[bytes] | None = None

    def __enter__(self) -> Self:
        try:
            self.start()
        except BaseException:
            self.kill()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()

    def url(self, topic: str) -> str:
        return f"kafka://{self.servers}/{topic}"

    def pid(self) -> int | None:
        """The broker's process, if it runs. A process that has inherited the number is not mistaken for it."""
        if self._process:
            return self._process.pid if self._process.poll() is None else None
        if not self._pid_file.exists():
            return None
        with self._pid_file.open() as file:
            try:
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
            except BlockingIOError:
                return int(file.read())
        return None

    def start(self) -> None:
        """Returns once the broker serves clients."""
        self.launch()
        self.wait()

    def launch(self) -> None:
        if self.pid():
            raise ChromastreamError(f"the broker of {self.directory} is already running")
        if not _is_free(self.host, self.port):
            raise ChromastreamError(f"{self.servers} is in use; choose another --port")
        java = [*JAVA, "-cp", str(self._jars() / "*")]
        self.directory.mkdir(parents=True, exist_ok=True)
        self._properties.write_text("".join(f"{key}={value}\n" for key, value in self._settings().items()))
        if (cluster_id := self._cluster_id()) and not (self.directory / "data" / "meta.properties").exists():
            run_java_tool([*java, "kafka.tools.StorageTool", "format", "-t", cluster_id, "-c", self._properties])
        with self._log.open("wb") as log, self._pid_file.open("w") as pid_file:
            # The broker inherits this lock, and so holds it for as long as it lives.
            fcntl.flock(pid_file, fcntl.LOCK_EX)
            self._process = subprocess.Popen(
                [*java, self.main, self._properties],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                pass_fds=[pid_file.fileno()],
                start_new_session=True,
            )
            pid_file.write(str(self._process.pid))

    def wait(self) -> None:
        deadline = time.monotonic() + START_SECONDS
        while self.ready not in self._log.read_text(errors="replace"):
            if not self.pid() or time.monotonic() > deadline:
                self.kill()
                raise ChromastreamError(f"the broker did not start; see {self._log}")
            time.sleep(0.1)

    def stop(self) -> None:
        self._end(signal.SIGTERM)

    def kill(self) -> None:
        self._end(signal.SIGKILL)

    def restart(self) -> None:
        """A crash and the recovery from it."""
        self.kill()
        self.start()

    def freeze(self) -> None:
        """Stops it with SIGSTOP, so that it keeps its connections and answers none."""
        os.kill(self._running_pid(), signal.SIGSTOP)

    def thaw(self) -> None:
        os.kill(self._running_pid(), signal.SIGCONT)

    def _running_pid(self) -> int:
        if not (pid := self.pid()):
            raise ChromastreamError(f"the broker of {self.directory} is not running")
        return pid

    def _jars(self) -> Path:
        return jars("Kafka", POM)

    def _cluster_id(self) -> str | None:
        """The id with which to format new storage, if it must be."""
        return secrets.token_hex(11)

    def _end(self, how: signal.Signals) -> None:
        if pid := self.pid():
            os.kill(pid, how)
        while self.pid():
            time.sleep(0.05)

    def _settings(self) -> dict[str, object]:
        controller = f"{self.host}:{self._controller_port}"
        listeners = f"PLAINTEXT://{self.servers}"
        if self.secure_servers:
            listeners += f",SASL_SSL://{self.secure_servers}"
        return {
            "process.roles": "broker,controller",
            "node.id": 1,
            "controller.quorum.voters": f"1@{controller}",
            "controller.listener.names": "CONTROLLER",
            "listeners": f"{listeners},CONTROLLER://{controller}",
            "advertised.listeners": listeners,
            "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,SASL_SSL:SASL_SSL,CONTROLLER:PLAINTEXT",
            "log.dirs": self.directory / "data",
            "log.cleaner.dedupe.buffer.size": 8 << 20,
            "log.cleaner.backoff.ms": 1000,
            "group.initial.rebalance.delay.ms": 0,
            "offsets.topic.num.partitions": 1,
            "offsets.topic.replication.factor": 1,
            "transaction.state.log.num.partitions": 1,
            "transaction.state.log.replication.factor": 1,
            "transaction.state.log.min.isr": 1,
            **(self._secure_settings() if self.secure_servers else {}),
        }

    def _secure_settings(self) -> dict[str, object]:
        keystore, certificate = self.directory / "broker.p12", self.directory / "broker.pem"
        if self._process is None:
            keystore.unlink(missing_ok=True)
            keytool = ["keytool", "-keystore", str(keystore), "-storepass", self.password, "-alias", "broker"]
            run_java_tool(
                [*keytool, "-genkeypair", "-keyalg", "EC", "-dname", "CN=broker", "-ext", f"san=ip:{self.host}"]
            )
            run_java_tool([*keytool, "-exportcert", "-rfc", "-file", certificate])
        self.client_config.write_text(
            f"security.protocol=SASL_SSL\nssl.ca.location={certificate}\n"
            f"sasl.mechanism=PLAIN\nsasl.username=client\nsasl.password={self.password}\n"
        )
        return {
            "ssl.keystore.type": "PKCS12",
            "ssl.keystore.location": keystore,
            "ssl.keystore.password": self.password,
            "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-512,OAUTHBEARER",
            "listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config": f"{_SECURITY}.scram.ScramLoginModule required;",
            # Kafka's own validator for trials, which takes any unsigned token that has not expired.
            "listener.name.sasl_ssl.oauthbearer.sasl.jaas.config": (
                f'{_SECURITY}.oauthbearer.OAuthBearerLoginModule required unsecuredLoginStringClaim_sub="broker";'
            ),
            "listener.name.sasl_ssl.plain.sasl.jaas.config": (
                f'{_SECURITY}.plain.PlainLoginModule required user_client="{self.password}";'
            ),
        }


def _free_ports(host: str, count: int) -> list[int]:
    # Below the range that outgoing connections draw from, so that none takes a port while the broker is down.
    candidates = random.SystemRandom().sample(range(15000, 32000), 50 + count)
    return [port for port in candidates if _is_free(host, port)][:count]


def _is_free(host: str, port: int) -> bool:
    with contextlib.suppress(OSError), socket.create_server((host, port)):
        return True
    return False


@dataclass(frozen=True)
class BrokerSettings:
    action: str = setting(REQUIRED, "topics survive a stop", choices=("start", "stop"), positional=True)
    port: int = setting(9092, "the port on 127.0.0.1", parse=whole_number(1, 65535), metavar="N")
    directory: str = setting(
        str(CACHE / "broker"), "where topics and the log are kept (default: .cache/broker)", metavar="DIR"
    )


def main(argv: Sequence[str] | None = None) -> int:
    return exit_status(lambda: _act(parse_settings(BrokerSettings, argv, "broker", __doc__)))


def _act(settings: BrokerSettings) -> None:
    broker = Broker(Path(settings.directory), port=settings.port)
    if settings.action == "start":
        broker.start()
        print(f"the broker is ready at {broker.url('TOPIC')}")
    elif broker.pid():
        broker.stop()
        print("the broker has stopped")
    else:
        print("the broker is not running")


if __name__ == "__main__":
    sys.exit(main())
