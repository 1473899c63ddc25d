"""A run in a process of its own, for tests that act while it goes on."""

import contextlib
import subprocess

from tests import topics
from tests.commands import command_line


@contextlib.contextmanager
def running(*arguments):
    command = command_line("run", *arguments)
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def await_vertex(view, vertex, process):
    def arrived():
        assert process.poll() is None, process.stderr.read()
        view.poll(0.2)
        return vertex in view

    topics.eventually(arrived)


def stop(process, how):
    process.send_signal(how)
    out, err = process.communicate(timeout=120)
    assert process.returncode == 0 and "Traceback" not in err, err
    return out + err
