import subprocess
from pathlib import Path

import pytest

HERE = Path(__file__).parent


@pytest.mark.parametrize("sanitizers", ["address,undefined", "thread"])
def test_the_native_core_is_clean(sanitizers, tmp_path):
    flags = ["-std=c++17", "-Og", "-Wall", "-Wextra", "-Werror", "-pthread", "-D_GLIBCXX_ASSERTIONS"]
    checks = [f"-fsanitize={sanitizers}", "-fno-sanitize-recover=all"]
    program = tmp_path / "churn"
    subprocess.run(["c++", *flags, *checks, f"-I{HERE.parents[1]}", HERE / "churn.cpp", "-o", program], check=True)
    # Older sanitizers cannot cope with the address randomization of newer kernels.
    run = subprocess.run(["setarch", "-R", program], capture_output=True, text=True)
    assert (run.returncode, run.stderr) == (0, "")
    assert int(run.stdout) > 600
