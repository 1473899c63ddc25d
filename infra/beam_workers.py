"""Beam's external worker pool, on the loopback port given as the argument. Beam's own launcher takes every interface.

It runs as a script in the workers' environment, so it imports nothing from this folder.
"""

import signal
import sys
from concurrent.futures import ThreadPoolExecutor

import grpc
from apache_beam.portability.api import beam_fn_api_pb2 as messages
from apache_beam.portability.api import beam_fn_api_pb2_grpc as api
from apache_beam.runners.worker.worker_pool_main import BeamFnExternalWorkerPoolServicer


class SharedWorkerPool(BeamFnExternalWorkerPoolServicer):
    """A pool for several task managers. They give their workers the same ids, so one would stop another's."""

    def StopWorker(self, _request: object, _context: object) -> object:
        """Does nothing: a worker ends by itself once its runner hangs up."""
        return messages.StopWorkerResponse()


if __name__ == "__main__":
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # workers that have ended need not be waited for
    server = grpc.server(ThreadPoolExecutor())
    api.add_BeamFnExternalWorkerPoolServicer_to_server(SharedWorkerPool(use_process=True), server)
    server.add_insecure_port(f"127.0.0.1:{sys.argv[1]}")
    server.start()
    server.wait_for_termination()
