from gpu_worker.algorithms import ALGORITHMS
from pipelines import run, verify
from pipelines.generate.workloads.bipartite import Bipartite


def test_each_algorithm_resumes_the_run_of_the_one_before(tmp_path):
    events = Bipartite(vertices=200, events=30 * len(ALGORITHMS)).generate()
    rows = [f"{u},{v},{time}\n" for time, (u, v) in enumerate(zip(events.src, events.dst, strict=True))]
    logs, out = [], str(tmp_path / "out")
    for day, name in enumerate(ALGORITHMS):
        logs.append(log := tmp_path / f"{day:02}.csv")
        log.write_text("".join(["src,dst,time\n", *rows[30 * day : 30 * (day + 1)]]))
        assert run.main(["--input", str(log), "--output", out, "--batch-size", "7", "--algorithm", name]) == 0
    assert verify.main(["--input", *map(str, logs), "--changelog", out]) == 0


def test_a_log_that_does_not_fit_is_finished_by_another_algorithm(tmp_path, capsys):
    (tmp_path / "log.csv").write_text("src,dst\nann,bob\nbob,cy\ncy,ann\n")
    source, out = ["--input", str(tmp_path / "log.csv")], str(tmp_path / "out")
    command = [*source, "--output", out, "--batch-size", "1", "--algorithm"]
    assert run.main([*command, "bipartite-dynamic"]) == 2
    assert "batch 2, edge 'ann' - 'cy': it closes an odd cycle" in capsys.readouterr().err
    assert run.main([*command, "dc-star"]) == 0
    assert verify.main([*source, "--changelog", out]) == 0
