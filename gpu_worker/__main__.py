"""`python -m gpu_worker NAME ...`: the commands that run where the devices are."""

import sys

from gpu_worker.commands import dispatch

COMMANDS = {
    "gpu_worker.commands.serve": "run a worker pool, one MPI rank for each device",
    "gpu_worker.commands.selftest": "check CUDA against the CPU, and time both",
}

if __name__ == "__main__":
    sys.exit(dispatch("python -m gpu_worker", COMMANDS, None))
