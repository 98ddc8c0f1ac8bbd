"""Self-signed certificates for an emulated plant and for its one client."""

from pathlib import Path

from asyncua.crypto import cert_gen
from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding
from cryptography.x509.oid import ExtendedKeyUsageOID

from heliobeam.formats.storage.atomic import write_bytes

_OWNER_ONLY = 0o700


def application_uri(name: str) -> str:
    """The URI in the certificate of `server` or `client`."""
    return f"urn:heliobeam:emulated:{name}"


def write_certificates(folder: Path) -> None:
    """Write `server.der`, `client.der` and their keys as `.pem`, but keep those that are there."""
    folder.mkdir(_OWNER_ONLY, parents=True, exist_ok=True)
    for name in ("server", "client"):
        if (folder / f"{name}.der").is_file():
            continue
        key = cert_gen.generate_private_key()
        names = [x509.UniformResourceIdentifier(application_uri(name)), x509.DNSName("localhost")]
        uses = [ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.CLIENT_AUTH]
        certificate = cert_gen.generate_self_signed_app_certificate(key, name, {}, names, uses)
        write_bytes(folder / f"{name}.pem", cert_gen.dump_private_key_as_pem(key))
        write_bytes(folder / f"{name}.der", certificate.public_bytes(Encoding.DER))
