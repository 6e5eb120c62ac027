"""Self-signed certificates for loopback, and a client that is as strict as Python 3.13."""

import ssl
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec


def certify(folder, days=90, passphrase=None):
    """Write cert.pem and key.pem, and return the flags that name them."""
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    name = x509.Name.from_rfc4514_string("CN=test")
    hosts = [x509.IPAddress(ip_address("127.0.0.1")), x509.DNSName("localhost")]
    period = now - timedelta(days=30), now + timedelta(days=days)
    draft = x509.CertificateBuilder(
        name, name, key.public_key(), x509.random_serial_number(), *period
    )
    made = draft.add_extension(x509.SubjectAlternativeName(hosts), False).sign(key, hashes.SHA256())
    pem, locked = serialization.Encoding.PEM, serialization.NoEncryption()
    locked = serialization.BestAvailableEncryption(passphrase) if passphrase else locked
    folder.mkdir(exist_ok=True)
    (folder / "cert.pem").write_bytes(made.public_bytes(pem))
    (folder / "key.pem").write_bytes(
        key.private_bytes(pem, serialization.PrivateFormat.PKCS8, locked)
    )
    return "--tls-cert", str(folder / "cert.pem"), "--tls-key", str(folder / "key.pem")


def shake_hands_strictly(ca, chain, key, host):
    """Return the version of TLS that a client and a server agree on in memory, or raise."""
    trusting = ssl.create_default_context(cafile=ca)
    trusting.verify_flags |= ssl.VERIFY_X509_STRICT
    serving = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    serving.load_cert_chain(chain, key)
    up, down = ssl.MemoryBIO(), ssl.MemoryBIO()
    client = trusting.wrap_bio(down, up, server_hostname=host)
    for side in client, serving.wrap_bio(up, down, server_side=True), client:
        with suppress(ssl.SSLWantReadError):
            side.do_handshake()
    return client.version()
