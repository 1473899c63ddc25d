"""The deployment files cannot be run here. Their own tools read them, and our own parsers read their commands."""

import json
import os
import re
import shlex
import subprocess
import tomllib
from pathlib import Path

import pytest
import yaml
from apache_beam.options.pipeline_options import FlinkRunnerOptions

from gpu_worker.commands.serve import ServeSettings
from operators.beam.path_validator import PathValidator
from pipelines.run.beam_options import beam_options
from pipelines.run.settings import RunSettings
from schemas.flags import flag_names, parse_known_settings, parse_settings

ROOT = Path(__file__).parents[2]
INFRA = ROOT / "infra"
COMPOSE = yaml.safe_load((INFRA / "docker" / "compose.yaml").read_text())["services"]
MANIFESTS = {
    manifest["kind"]: manifest
    for path in (INFRA / "kubernetes").glob("*.yaml")
    for manifest in yaml.safe_load_all(path.read_text())
}
ALERTS = yaml.safe_load((INFRA / "monitoring" / "alerts.yaml").read_text())["groups"][0]["rules"]


def test_compose_accepts_its_file():
    has_plugin = subprocess.run("docker compose version", shell=True, capture_output=True).returncode == 0
    compose = ["docker", "compose"] if has_plugin else ["docker-compose"]
    subprocess.run([*compose, "-f", INFRA / "docker" / "compose.yaml", "config", "--quiet"], check=True)
    assert all(port.startswith("127.0.0.1:") for service in COMPOSE.values() for port in service.get("ports", ()))


def test_promtool_accepts_the_configuration_and_every_query_of_the_dashboard(tmp_path):
    subprocess.run(["promtool", "check", "config", INFRA / "monitoring" / "prometheus.yaml"], check=True)
    panels = json.loads((INFRA / "monitoring" / "dashboard.json").read_text())["panels"]
    queries = [target["expr"].replace("$__rate_interval", "1m") for panel in panels for target in panel["targets"]]
    rules = [{"record": f"query:{number}", "expr": query} for number, query in enumerate(queries)]
    (tmp_path / "rules.yaml").write_text(yaml.safe_dump({"groups": [{"name": "dashboard", "rules": rules}]}))
    subprocess.run(["promtool", "check", "rules", tmp_path / "rules.yaml"], check=True)


HEALTHY = {
    'up{job="chromastream"}': "1+0x99",
    'up{job="chromastream-pool"}': "1+0x99",
    "chromastream_input_up": "1+0x99",
    "chromastream_last_batch_age_seconds": "0+0x99",
    'chromastream_consumer_lag_records{topic_partition="0"}': "5+0x99",
    "chromastream_events_total": "0+100x99",
    "chromastream_late_events_total": "0+1x99",
    "chromastream_dead_letters_total": "3+0x99",
    "chromastream_palette": "10+0x99",
    "chromastream_lower_bound": "9+0x99",
}
LAG = 'chromastream_consumer_lag_records{topic_partition="0"}'
TROUBLES = [
    (None, {}),
    (None, {"chromastream_last_batch_age_seconds": "0+60x99", LAG: "0+0x99"}),
    (None, {"chromastream_palette": "10+0x60 40+0x38", "chromastream_lower_bound": "9+0x60 39+0x38"}),
    ("ChromastreamDown", {'up{job="chromastream"}': "0+0x99"}),
    ("ChromastreamPoolDown", {'up{job="chromastream-pool"}': "0+0x99"}),
    ("ChromastreamInputDown", {"chromastream_input_up": "0+0x99"}),
    ("ChromastreamStalled", {"chromastream_last_batch_age_seconds": "0+60x99"}),
    ("ChromastreamFallingBehind", {LAG: "0+1000x99"}),
    ("ChromastreamDeadLetters", {"chromastream_dead_letters_total": "0+1x99"}),
    ("ChromastreamLateEvents", {"chromastream_late_events_total": "0+90x99"}),
    ("ChromastreamPaletteGrew", {"chromastream_palette": "10+0x60 40+0x38"}),
]


def test_each_alert_fires_on_its_trouble_alone_and_has_its_remedy(tmp_path):
    tests = [
        {
            "interval": "1m",
            "input_series": [{"series": name, "values": values} for name, values in (HEALTHY | series).items()],
            "promql_expr_test": [
                {
                    "expr": 'count by (alertname) (ALERTS{alertstate="firing"})',
                    "eval_time": "95m",
                    "exp_samples": [{"labels": f'{{alertname="{alert}"}}', "value": 1}] if alert else [],
                }
            ],
        }
        for alert, series in TROUBLES
    ]
    suite = {"rule_files": [str(INFRA / "monitoring" / "alerts.yaml")], "tests": tests}
    (tmp_path / "alerts.yaml").write_text(yaml.safe_dump(suite))
    subprocess.run(["promtool", "test", "rules", tmp_path / "alerts.yaml"], check=True)
    remedies = set(re.findall(r"`(Chromastream\w+)`", (ROOT / "docs" / "operations.md").read_text()))
    assert {rule["alert"] for rule in ALERTS} == {alert for alert, _ in TROUBLES if alert} == remedies


@pytest.mark.parametrize(
    "arguments",
    [COMPOSE["run"]["command"][1:], MANIFESTS["Deployment"]["spec"]["template"]["spec"]["containers"][0]["args"]],
)
def test_run_accepts_its_flags(arguments):
    settings, rest = parse_known_settings(RunSettings, arguments, "run", None)
    PathValidator.of(beam_options(rest, flag_names(RunSettings)), "DataflowRunner", settings.cluster).check(
        "--state-dir", settings.state_dir
    )
    assert settings.metrics.metrics_port == 9464


def stand_ins(folder, **scripts):
    """Makes shell scripts in `bin`, and gives an environment that finds them first."""
    (folder / "bin").mkdir()
    for name, script in scripts.items():
        (folder / "bin" / name).write_text(f"#!/bin/sh\n{script}\n")
        (folder / "bin" / name).chmod(0o755)
    return {"PATH": f"{folder / 'bin'}:{os.environ['PATH']}"}


def check_serve_flags(words):
    settings = parse_settings(ServeSettings, words[words.index("serve") + 1 :], "serve", None)
    assert settings.insecure or (settings.token_file and settings.tls_cert and settings.tls_key)


def test_serve_accepts_its_flags_in_compose():
    check_serve_flags(shlex.split(COMPOSE["pool"]["command"]))


def test_slurm_s_one_task_on_a_node_has_the_cpus_of_all_its_ranks(tmp_path):
    script = INFRA / "slurm" / "pool.sbatch"
    asked = dict(re.findall(r"#SBATCH --([\w-]+)=(.*)", script.read_text()))
    environment = stand_ins(tmp_path, mpiexec='echo "$SRUN_CPUS_PER_TASK" "$@"', hostname="echo node")
    for name, option in {
        "JOB_NUM_NODES": "nodes",
        "CPUS_PER_TASK": "cpus-per-task",
        "GPUS_ON_NODE": "gpus-per-node",
    }.items():
        environment[f"SLURM_{name}"] = asked[option]
    words = (
        subprocess.check_output(["bash", script, tmp_path, "secrets"], env=environment, text=True)
        .splitlines()[-1]
        .split()
    )
    assert asked["ntasks-per-node"] == "1" and words[:5] == ["8", "-ppn", "4", "-n", "8"]
    check_serve_flags(words)


def test_the_kubernetes_launcher_waits_until_its_own_name_and_its_workers_resolve(tmp_path):
    replicas = MANIFESTS["MPIJob"]["spec"]["mpiReplicaSpecs"]
    (launcher,) = replicas["Launcher"]["template"]["spec"]["containers"]
    second_time = 'test -e "$3" || { touch "$3"; exit 2; }'
    environment = stand_ins(
        tmp_path, mpiexec='printf "%s\\n" "$*"', hostname="echo own", getent=second_time, sleep="true"
    )
    (tmp_path / "hostfile").write_text("worker-0:1\nworker-1:1\n")
    command, environment["HYDRA_HOST_FILE"] = launcher["command"] + launcher["args"], "hostfile"
    *waits, started = subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).splitlines()
    assert waits == [f"waiting for {host}" for host in ("own", "worker-0", "worker-1")]
    assert started.split()[:2] == ["-n", str(replicas["Worker"]["replicas"])]
    check_serve_flags(started.split())


def test_the_versions_agree_and_beam_supports_that_flink():
    text = "".join(path.read_text() for folder in ("docker", "kubernetes") for path in (INFRA / folder).iterdir())
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    (beam,) = set(re.findall(r"(?:_sdk:|_job_server:|apache-beam==)(\d+\.\d+)\.\d+", text))
    assert any(need.startswith(f"apache-beam>={beam}") for need in project["dependencies"])
    (flink,) = {".".join(found) for found in re.findall(r"(?:flink:?|flinkVersion: v)(\d)[._](\d+)", text)}
    assert flink in FlinkRunnerOptions.PUBLISHED_FLINK_VERSIONS
    assert set(re.findall(r"chromastream-\w+:([\d.]+\d)", text)) == {project["version"]}
    assert f"beam-runners-flink-{flink}<" in (INFRA / "flink" / "pom.xml").read_text()
    extras = {extra for listed in re.findall(r"\.whl\)\[(.*?)\]", text) for extra in listed.split(",")}
    assert {"gcp", "s3", "mpi"} <= extras <= set(project["optional-dependencies"])
    (kafka,) = set(re.findall(r"apache/kafka:([\d.]+)", text))
    assert f"<version>{kafka}</version>" in (INFRA / "broker-pom.xml").read_text()
