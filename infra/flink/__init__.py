"""A real Flink cluster on this machine's loopback: a job manager, two task managers and Beam's job server."""

import json
import tempfile
import urllib.request
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, Self

from infra.jars import jars, run_java_tool
from infra.servers import LocalServer, free_port

SLOTS = 4  # in all
_TASK_MANAGERS = 2
_FOLDER = Path(__file__).resolve().parent
_SOURCES = [_FOLDER / "JobServer.java", _FOLDER / "BindToLoopback.java"]
_OUR_JAR = "chromastream.jar"
_OPENED = ("java.lang", "java.util", "java.nio", "sun.nio.ch", "java.util.concurrent.atomic")
# The quick compiler and the plain collector, since several JVMs share this machine.
_JAVA = [
    "java",
    "-XX:+UseSerialGC",
    "-XX:TieredStopAtLevel=1",
    *(f"--add-opens=java.base/{package}=ALL-UNNAMED" for package in _OPENED),
]
# Flink's start scripts would work these out.
_MEMORY = {
    "jobmanager.memory.heap.size": "512m",
    "jobmanager.memory.off-heap.size": "128m",
    "jobmanager.memory.jvm-metaspace.size": "256m",
    "jobmanager.memory.jvm-overhead.min": "192m",
    "jobmanager.memory.jvm-overhead.max": "192m",
    "taskmanager.cpu.cores": 1,
    "taskmanager.memory.framework.heap.size": "128m",
    "taskmanager.memory.framework.off-heap.size": "128m",
    "taskmanager.memory.task.heap.size": "1408m",
    "taskmanager.memory.task.off-heap.size": "512m",
    "taskmanager.memory.network.min": "64m",
    "taskmanager.memory.network.max": "64m",
    "taskmanager.memory.managed.size": "64m",
    "taskmanager.memory.jvm-metaspace.size": "256m",
    "taskmanager.memory.jvm-overhead.min": "192m",
    "taskmanager.memory.jvm-overhead.max": "192m",
}


class LocalFlink:
    """The cluster, with its files in `folder`. Each part can be killed and started again; `wait` then waits for all."""

    def __init__(self, folder: Path) -> None:
        folder = folder.resolve() / "flink"
        folder.mkdir()
        rest, rpc, job = free_port(), free_port(), free_port()
        settings = _settings(folder, rest, rpc)
        (folder / "config.yaml").write_text("".join(f"{key}: {value}\n" for key, value in settings.items()))
        libraries = jars("Flink", _FOLDER / "pom.xml", _SOURCES, _build_our_jar)

        def java(name: str, heap: str, port: int, *main: str) -> LocalServer:
            class_path = f"{libraries / _OUR_JAR}:{libraries}/*"
            command = [*_JAVA, f"-Xmx{heap}", f"-Djava.io.tmpdir={folder}", "-cp", class_path, *main]
            return LocalServer(command, port, folder / f"{name}.log")

        def task_manager(number: int) -> LocalServer:
            main, port = "org.apache.flink.runtime.taskexecutor.TaskManagerRunner", free_port()
            return java(
                f"task-manager-{number}",
                "1536m",
                port,
                main,
                "--configDir",
                str(folder),
                f"-Dtaskmanager.rpc.port={port}",
            )

        main = "org.apache.flink.runtime.entrypoint.StandaloneSessionClusterEntrypoint"
        self.job_manager = java("job-manager", "512m", rest, main, "--configDir", str(folder))
        self.task_managers = [task_manager(number) for number in range(_TASK_MANAGERS)]
        ports = [f"--job-port={job}", "--artifact-port=0", "--expansion-port=0", "--job-host=localhost"]
        places = [f"--flink-master={self.job_manager.address}", f"--artifacts-dir={folder / 'artifacts'}"]
        self.job_server = java("job-server", "512m", job, "JobServer", *ports, *places)
        self.parts = [self.job_manager, *self.task_managers, self.job_server]

    def __enter__(self) -> Self:
        with ExitStack() as on_failure:
            on_failure.push(self)
            for part in self.parts:
                part.launch()
            self.wait()
            on_failure.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        for part in self.parts:
            part.kill()

    def wait(self) -> None:
        for part in self.parts:
            part.wait_until(part.is_listening)
        self.job_manager.wait_until(lambda: self.get("overview").get("slots-total") == SLOTS)

    def flags(self) -> list[str]:
        """The Beam options that send a job here."""
        addresses = [f"--flink_master={self.job_manager.address}", f"--job_endpoint={self.job_server.address}"]
        return ["--runner=FlinkRunner", *addresses]

    def send(self, method: str, path: str, body: object = None) -> dict[str, Any]:
        """The answer of Flink's REST API."""
        data = None if body is None else json.dumps(body).encode()
        request = urllib.request.Request(f"http://{self.job_manager.address}/{path}", data, method=method)
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=30) as answer:
            return json.load(answer)

    def get(self, path: str) -> dict[str, Any]:
        """The answer to a GET, or nothing while Flink has none."""
        with suppress(OSError):
            return self.send("GET", path)
        return {}

    def is_idle(self) -> bool:
        """Whether no job runs, and every slot is free."""
        overview = self.get("overview")
        return (overview.get("jobs-running"), overview.get("slots-available")) == (0, SLOTS)


def _settings(folder: Path, rest: int, rpc: int) -> dict[str, object]:
    hosts = ("jobmanager.rpc.address", "jobmanager.bind-host", "taskmanager.host", "taskmanager.bind-host")
    return {
        **dict.fromkeys((*hosts, "rest.address", "rest.bind-address"), "127.0.0.1"),
        **_MEMORY,
        "rest.port": rest,
        "jobmanager.rpc.port": rpc,
        "taskmanager.numberOfTaskSlots": SLOTS // _TASK_MANAGERS,
        "taskmanager.load-balance.mode": "SLOTS",
        "classloader.resolve-order": "parent-first",  # so that our jar's server factory is the one in use
        "execution.checkpointing.dir": (folder / "checkpoints").as_uri(),
    }


def _build_our_jar(libraries: Path) -> None:
    with tempfile.TemporaryDirectory() as classes:
        run_java_tool(["javac", "-proc:none", "-cp", libraries / "*", "-d", classes, *_SOURCES])
        run_java_tool(["java", "-cp", f"{classes}:{libraries}/*", "BindToLoopback", classes])
        run_java_tool(["jar", "--create", "--file", libraries / _OUR_JAR, "-C", classes, "."])
