"""A real PostgreSQL server on this machine's loopback, with logical replication, for the trial of Debezium."""

import os
import pwd
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import Self

from infra.servers import free_port
from schemas.errors import ChromastreamError

USER = DATABASE = "postgres"


class Postgres:
    """A server with a folder of its own, since it refuses to run as root and another user must reach that."""

    def __init__(self) -> None:
        self.port = free_port()
        self._programs = _programs()
        self._owner = pwd.getpwnam("nobody") if os.geteuid() == 0 else None
        self._folder = Path()

    def __enter__(self) -> Self:
        self._folder = Path(tempfile.mkdtemp(prefix="chromastream-postgres-"))
        if self._owner:
            os.chown(self._folder, self._owner.pw_uid, self._owner.pw_gid)
        options = f"-h 127.0.0.1 -p {self.port} -k {self._folder} -c wal_level=logical"
        try:
            self._call(
                "initdb", "-D", "data", "-U", USER, "--auth=trust", "--encoding=UTF8", "--no-locale", "--no-sync"
            )
            self._call("pg_ctl", "-D", "data", "-l", "log", "-o", options, "--wait", "start")
        except BaseException:
            shutil.rmtree(self._folder)
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._call("pg_ctl", "-D", "data", "--mode=immediate", "--wait", "stop")
        shutil.rmtree(self._folder)

    def sql(self, statements: str) -> list[list[str]]:
        """The rows that the statements give. Each is a transaction of its own."""
        login = ["-h", "127.0.0.1", "-p", str(self.port), "-U", USER, DATABASE]
        printed = self._call("psql", "-XAtq", "-v", "ON_ERROR_STOP=1", *login, text=statements)
        return [line.split("|") for line in printed.splitlines()]

    def _call(self, program: str, *arguments: str, text: str = "") -> str:
        user, group = (self._owner.pw_uid, self._owner.pw_gid) if self._owner else (None, None)
        command = [str(self._programs / program), *arguments]
        process = subprocess.run(
            command, input=text, cwd=self._folder, user=user, group=group, capture_output=True, text=True
        )
        if process.returncode:
            raise ChromastreamError(f"{program} failed:\n{(process.stdout + process.stderr).strip()[-2000:]}")
        return process.stdout


def _programs() -> Path:
    """The folder of the server's programs, which Debian keeps off the path."""
    found = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
    if not found:
        raise ChromastreamError("PostgreSQL is missing (apt-get install postgresql)")
    return Path(found).resolve().parent
