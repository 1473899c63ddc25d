"""A pool's Flight server in this process, without MPI."""

import datetime
import ipaddress
import threading
from contextlib import contextmanager

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from gpu_worker.commands.serve import ServeSettings, listen
from gpu_worker.pool.flight.jobs import Jobs


@contextmanager
def serving(jobs=None, **settings):
    """The server's address. Every pool opened on it must be closed before the end."""
    server, address = listen(ServeSettings(**{"listen": "grpc://127.0.0.1:0"} | settings), jobs or Jobs(None, "cpu"))
    worker = threading.Thread(target=server.work, daemon=True)
    worker.start()
    yield str(address)
    server.shutdown()
    server.stop()
    worker.join()


def write_certificate(folder):
    """The paths of a new self-signed certificate for 127.0.0.1, and of its key."""
    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "pool")])
    now, day = datetime.datetime.now(datetime.UTC), datetime.timedelta(days=1)
    certificate = (
        x509.CertificateBuilder(name, name, key.public_key(), x509.random_serial_number(), now - day, now + day)
        .add_extension(x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))]), critical=False)
        .sign(key, hashes.SHA256())
    )
    pem = serialization.Encoding.PEM
    (folder / "cert.pem").write_bytes(certificate.public_bytes(pem))
    (folder / "key.pem").write_bytes(
        key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    )
    return str(folder / "cert.pem"), str(folder / "key.pem")
