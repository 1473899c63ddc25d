"""The client alone, in a new environment outside the checkout, on a machine without a compiler."""

import json
import os
import shutil
import subprocess
import sys
import venv

import pytest
from kafka import KafkaAdminClient

from infra.installation import CHECKOUT
from tests.changelogs import Writer

SERVICE = """
import asyncio, json, sys
import pipelines, schemas
from chromastream_client import ColorView, read_changelog

async def follow(view):
    async for batch in view:
        if batch.id == 3:
            return

with ColorView(sys.argv[1]) as view:
    print(json.dumps(dict(view)), flush=True)
    asyncio.run(follow(view))
    print(json.dumps([view.to_arrow().num_rows, len(list(read_changelog(sys.argv[1]))), dict(view)]))
"""


def call(*command, **options):
    process = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert process.returncode == 0, process.stderr
    return process.stdout


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A service's folder, with an environment, and a repository that holds the client."""
    folder = tmp_path_factory.mktemp("service")
    for name in "schemas.py", "pipelines.py":
        (folder / name).touch()
    venv.create(folder / "environment", symlinks=True)
    shutil.copytree(CHECKOUT / "client", folder / "repository" / "client", ignore=shutil.ignore_patterns("__pycache__"))
    git = ["git", "-C", folder / "repository", "-c", "user.name=test", "-c", "user.email="]
    for arguments in ["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Client"]:
        call(*git, *arguments)
    return folder


@pytest.mark.parametrize("source", ["git", "wheel"])
def test_it_installs_alone_and_follows_a_directory_and_a_topic(folder, source, new_topic, tmp_path):
    python, wanted = folder / "environment/bin/python", f"git+{(folder / 'repository').as_uri()}#subdirectory=client"
    no_compiler = os.environ | {"CC": "false", "CXX": "false"}
    pip = [sys.executable, "-m", "pip", "--python", python]
    if source == "wheel":
        call(*pip, "wheel", "--no-deps", "-w", tmp_path, folder / "repository/client", env=no_compiler)
        (wanted,) = tmp_path.glob("chromastream_client-*-py3-none-any.whl")
    call(*pip, "uninstall", "--yes", "chromastream-client")
    call(*pip, "install", "--no-compile", wanted, env=no_compiler)
    installed = {each["name"].replace("_", "-") for each in json.loads(call(*pip, "list", "--format=json"))}
    assert installed == {"chromastream-client", "kafka-python", "pyarrow"}
    assert any(folder.glob("environment/lib/*/site-packages/chromastream_client/py.typed"))

    # A broker may be set to compress a topic, and the client has no package for any codec.
    url = new_topic()
    servers, topic = url.removeprefix("kafka://").split("/")
    with KafkaAdminClient(bootstrap_servers=servers) as admin:
        codec = "snappy" if source == "git" else "zstd"
        admin.create_topics({topic: {"num_partitions": 1, "configs": {"compression.type": codec}}})
    for location in tmp_path / "out", url:
        with Writer(location) as writer:
            writer.write(9, 20_000)
            writer.snapshot()
            command = [python, "-c", SERVICE, location]
            with subprocess.Popen(command, cwd=folder, env={}, stdout=subprocess.PIPE, text=True) as service:
                try:
                    assert json.loads(service.stdout.readline()) == writer.history[1]
                    writer.write(9, 9)
                    assert json.loads(service.stdout.readline()) == [len(writer.history[3]), 4, writer.history[3]]
                finally:
                    service.kill()
