"""The connection from the colorer to a pool in other processes: one Arrow Flight exchange for each job."""

import os

# gRPC would print each failed handshake, on both sides, above our own message.
os.environ.setdefault("GRPC_VERBOSITY", "ERROR")
