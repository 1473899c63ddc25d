import subprocess
import sys

from chromastream_client.kafka.address import KafkaAddress
from chromastream_client.kafka.cluster import Cluster
from infra.broker import main


def test_one_command_stops_a_broker_that_another_process_started(broker, new_topic):
    topic = KafkaAddress.parse(new_topic(partitions=1))
    command = [sys.executable, "-m", "infra.broker", "stop", "--directory", broker.directory]
    try:
        assert "has stopped" in subprocess.run(command, capture_output=True, text=True, check=True).stdout
        assert broker.pid() is None
    finally:
        broker.restart()
    with Cluster(topic) as cluster:
        assert cluster.find_topic(topic.topic)


def test_a_second_start_is_refused(broker, tmp_path, capsys):
    assert main(["start", "--directory", str(broker.directory), "--port", str(broker.port)]) == 1
    assert "already running" in capsys.readouterr().err
    assert main(["start", "--directory", str(tmp_path), "--port", str(broker.port)]) == 1
    assert "is in use" in capsys.readouterr().err


def test_stopping_leaves_alone_a_process_that_only_has_the_brokers_old_number(tmp_path, capsys):
    with subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE) as other:
        (tmp_path / "pid").write_text(str(other.pid))
        assert main(["stop", "--directory", str(tmp_path)]) == 0
        other.communicate(b"\n")
    assert other.returncode == 0 and "not running" in capsys.readouterr().out
