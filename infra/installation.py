"""Installs the product outside the checkout, as a worker's image or a user would have it."""

import fcntl
import os
import shutil
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

from infra.jars import CACHE
from schemas.errors import ChromastreamError
from schemas.terminal import LOGGER

CHECKOUT = CACHE.parent
_NOT_PACKAGED = ("benchmarks", "docs", "infra", "tests")
_PIP = [sys.executable, "-m", "pip", "--disable-pip-version-check"]


def wheel() -> Path:
    """The wheel of the working tree, built again only when that has changed.

    pip builds it from a local git URL, so that a file which git ignores is missed here as it would be by users.
    """
    CACHE.mkdir(exist_ok=True)
    with Path(__file__).open() as lock, tempfile.TemporaryDirectory() as repository:
        fcntl.flock(lock, fcntl.LOCK_EX)
        folder = CACHE / "wheel" / f"{sys.implementation.cache_tag}-{_commit_working_tree(repository)}"
        if not any(folder.glob("*.whl")):
            LOGGER.info("building the wheel, which takes about a minute")
            shutil.rmtree(folder.parent, ignore_errors=True)
            _call(*_PIP, "wheel", "--no-deps", "--no-build-isolation", "-w", folder, f"git+{Path(repository).as_uri()}")
        return next(folder.glob("*.whl"))


def install(environment: Path) -> Path:
    """Makes a virtual environment that has the wheel, and gives its Python.

    It borrows the other packages of this one. Their folders are only put on its path, which does not run the `.pth`
    files in them, so an editable install of the checkout stays out of its sight.
    """
    venv.create(environment, symlinks=True)
    python = environment / "bin" / "python"
    _call(*_PIP, "--python", python, "install", "--no-deps", "--no-index", "--ignore-installed", wheel())
    borrowed = [folder for folder in sys.path if Path(folder).name in ("site-packages", "dist-packages")]
    (next(environment.glob("lib/*/site-packages")) / "borrowed.pth").write_text("\n".join(borrowed) + "\n")
    return python


def _commit_working_tree(repository: str) -> str:
    """Gives the hash of the files. The checkout's own repository, if it has one, is not touched."""
    _call("git", "init", "--quiet", repository)
    git = ["git", f"--git-dir={repository}/.git", f"--work-tree={CHECKOUT}"]
    _call(*git, "add", "--all", "--", ".", *(f":!{folder}" for folder in _NOT_PACKAGED))
    _call(*git, "-c", "user.name=wheel", "-c", "user.email=", "commit", "--no-gpg-sign", "--no-verify", "-m", "Wheel")
    return _call(*git, "rev-parse", "HEAD^{tree}").strip()


def _call(*command: str | Path) -> str:
    # In a git hook, these would point every git command at the checkout's own index.
    environment = {name: value for name, value in os.environ.items() if not name.startswith("GIT_")}
    process = subprocess.run(command, cwd=CHECKOUT, env=environment, capture_output=True, text=True)
    if process.returncode:
        output = (process.stdout + process.stderr).strip()[-2000:]
        raise ChromastreamError(f"{' '.join(map(str, command))} failed:\n{output}")
    return process.stdout
