"""The door's certificate: the user's own, or one that it makes and keeps. Only over HTTPS may a page capture."""

import ipaddress
import socket
import ssl
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from wasn.errors import UsageError, WasnError
from wasn.wire.addresses import own_addresses
from wasn.wire.keys import Keyring, write_private

FILE_NAME = "web-certificate.pem"
LIFETIME = timedelta(days=397)  # some browsers refuse a longer one outright
RENEW_BEFORE = timedelta(days=30)
MAX_FILE_BYTES = 1 << 20


class Certificate(NamedTuple):
    context: ssl.SSLContext
    names: list[str]  # of hosts; one may begin with "*."
    fingerprint: str  # SHA-256, as browsers show it


def machine_names() -> list[str]:
    name = socket.gethostname().lower()
    return ["localhost", *([name, f"{name.partition('.')[0]}.local"] if name and name.isascii() else [])]


def users_own(path: Path, key: Path | None) -> Certificate:
    """`path` is PEM with the chain, and with the private key unless that is in `key`."""
    certificate = _read(path)
    if certificate.not_valid_after_utc < datetime.now(UTC):
        raise UsageError(f"The certificate in {path} expired on {certificate.not_valid_after_utc:%Y-%m-%d}. Renew it.")
    return _load(certificate, path, key)


def self_made(keyring: Keyring) -> Certificate:
    """It is kept until it is about to expire, since each new one brings every browser's warning back."""
    path = keyring.folder / FILE_NAME
    keyring.ensure_identity()  # which makes the folder
    try:
        if not path.exists() or _read(path).not_valid_after_utc < datetime.now(UTC) + RENEW_BEFORE:
            write_private(path, make_pem(machine_names(), datetime.now(UTC)), owner_like=keyring.folder)
        return _load(_read(path), path, None)
    except UsageError:
        raise WasnError(f"{path} cannot be read as a certificate and its key. Delete it, for a new one.") from None


def make_pem(hosts: list[str], now: datetime) -> str:
    """A private key and a self-signed certificate, which is no CA."""
    key = ec.generate_private_key(ec.SECP256R1())
    subject = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, "wasn")])
    addresses = [
        x509.IPAddress(ipaddress.ip_address(host)) for host in dict.fromkeys(["127.0.0.1", *own_addresses().hosts])
    ]
    start = now - timedelta(days=1)  # a phone's clock may be behind
    certificate = (
        x509.CertificateBuilder(
            subject, subject, key.public_key(), x509.random_serial_number(), start, start + LIFETIME
        )
        .add_extension(x509.SubjectAlternativeName([*map(x509.DNSName, hosts), *addresses]), critical=False)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH]), critical=False)
        .sign(key, hashes.SHA256())
    )
    pem = serialization.Encoding.PEM
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    return (secret + certificate.public_bytes(pem)).decode()


def _read(path: Path) -> x509.Certificate:
    try:
        with path.open("rb") as file:
            return x509.load_pem_x509_certificate(file.read(MAX_FILE_BYTES))
    except OSError as error:
        raise UsageError(f"Cannot read {path}: {error.strerror}.") from None
    except ValueError:
        raise UsageError(f"{path} holds no certificate in PEM form, which begins with BEGIN CERTIFICATE.") from None


def _load(certificate: x509.Certificate, path: Path, key: Path | None) -> Certificate:
    def no_password() -> str:
        raise UsageError(f"The private key in {key or path} has a password. Give one without.")

    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.options |= ssl.OP_NO_RENEGOTIATION
    try:
        context.load_cert_chain(path, key, no_password)
    except ssl.SSLError:
        raise UsageError(f"{key or path} lacks the certificate's private key. Name its file with --web-key.") from None
    except OSError as error:
        raise UsageError(f"Cannot read {key or path}: {error.strerror}.") from None
    names: list[str] = []
    with suppress(x509.ExtensionNotFound):
        alternatives = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
        names = [name.lower() for name in alternatives.get_values_for_type(x509.DNSName)]
    return Certificate(context, names, certificate.fingerprint(hashes.SHA256()).hex(":").upper())
