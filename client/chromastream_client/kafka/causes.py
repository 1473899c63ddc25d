"""Says what kafka-python's errors mean for the user."""

from kafka import errors

from chromastream_client.errors import ChromastreamError, InputError
from chromastream_client.kafka.address import KafkaAddress

PASSING = (
    errors.RetriableError,
    errors.UnknownBrokerIdError,
    errors.BrokerNotAvailableError,
    errors.NotControllerError,
    OSError,
)
UNTRUSTED = "its TLS certificate is not trusted; check ssl.ca.location and the host name"
_CLIENT_CERTIFICATE = "the broker wants a client certificate that it trusts; check ssl.certificate.location"
_PROTOCOL_HINT = "check the port, and security.protocol in --kafka-config if the broker uses TLS or SASL"
# The library raises one class for all failed connections, so only its text tells them apart.
_CAUSES = {
    "ECONNREFUSED": "connection refused; is the broker running?",
    "DNS Resolution": "the host name is unknown",
    "CERTIFICATE_VERIFY_FAILED": UNTRUSTED,
    "ALERT_BAD_CERTIFICATE": _CLIENT_CERTIFICATE,
    "ALERT_CERTIFICATE": _CLIENT_CERTIFICATE,
    "Handshake failed": f"the TLS handshake failed; {_PROTOCOL_HINT}",
    # A broker that refuses a login hangs up, and the library drops an answer that comes together with that.
    "socket disconnected": f"the broker hung up; {_PROTOCOL_HINT}, then the SASL mechanism and password",
    "NodeNotReady": "no connection to the broker",
    "KafkaTimeoutError": "no answer in time",
    "timed out": "no answer in time",
}


def cause_of(error: Exception) -> str:
    """The cause, in the user's words, of an error that may pass."""
    return next((cause for sign, cause in _CAUSES.items() if sign in str(error)), str(error))


def refusal(error: Exception, address: KafkaAddress) -> ChromastreamError:
    """Our error for one of the client's that will not pass."""
    where = f"Kafka at {address.brokers}"
    if isinstance(error, errors.SaslAuthenticationFailedError):
        return InputError(
            f"authentication failed: {where} refused the user name, password or token of {address.config}"
        )
    if isinstance(error, errors.UnsupportedSaslMechanismError | errors.IllegalSaslStateError):
        return InputError(f"{where} does not offer the SASL mechanism in {address.config} on this port")
    if isinstance(error, errors.KafkaProtocolError):
        return InputError(f"{address.brokers} does not answer as Kafka does; {_PROTOCOL_HINT}")
    if isinstance(error, errors.AuthorizationError):
        return ChromastreamError(f"{where} denies this user access ({error}); docs/kafka.md lists the ACLs")
    if not isinstance(error, errors.KafkaError):
        return InputError(f"cannot sign in to {where} with {address.config}: {error}")
    return ChromastreamError(f"{where} refused: {error}")
