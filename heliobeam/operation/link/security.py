"""Signed and encrypted sessions with one pinned server. Passwords come from the environment."""

import os
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Self

from asyncua import Client, ua
from asyncua.crypto import security_policies
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization

from heliobeam.errors import InputError
from heliobeam.formats.limits import MAX_SETTINGS_BYTES
from heliobeam.formats.text import read_bytes
from heliobeam.operation.link.file import KEY_PASSWORD_VARIABLE, PASSWORD_VARIABLE, Security

_DER = serialization.Encoding.DER
_PEM_MARK = b"-----BEGIN"


@dataclass(frozen=True)
class Credentials:
    """What the link's `security` names, read and checked. `private_key` is in DER."""

    settings: Security
    certificate: x509.Certificate
    server_certificate: x509.Certificate
    application_uri: str
    private_key: bytes = field(repr=False)
    password: str | None = field(repr=False)

    @classmethod
    def load(cls, settings: Security) -> Self:
        """Read the files and the passwords. Raises InputError for what could never log in."""
        password = os.environ.get(PASSWORD_VARIABLE) if settings.user else None
        if settings.user and not password:
            raise InputError(
                f"the user {settings.user} needs a password in the environment, "
                f"as {PASSWORD_VARIABLE}"
            )
        certificate = _read_certificate(settings.certificate)
        return cls(
            settings,
            certificate,
            _read_certificate(settings.server_certificate),
            _application_uri(certificate, settings.certificate),
            _read_private_key(settings.private_key, certificate),
            password,
        )

    @property
    def _policy(self) -> type[security_policies.SecurityPolicy]:
        return getattr(security_policies, f"SecurityPolicy{self.settings.policy}")

    async def secure(self, client: Client) -> None:
        """Set up a client so that only the holder of the pinned certificate can answer it."""
        client.application_uri = self.application_uri
        await client.set_security(
            self._policy,
            self.certificate.public_bytes(_DER),
            self.private_key,
            server_certificate=self.server_certificate.public_bytes(_DER),
            mode=ua.MessageSecurityMode.SignAndEncrypt,
        )
        if self.settings.user and self.password:
            client.set_user(self.settings.user)
            client.set_password(self.password)

    def mismatch(self, endpoints: list[ua.EndpointDescription]) -> str | None:
        """Why a server that offers these endpoints cannot be the pinned one; None if it can.

        The endpoints are unsigned, so they can only refuse a server. The session proves it.
        """
        offered = [
            endpoint.ServerCertificate or b""
            for endpoint in endpoints
            if endpoint.SecurityMode == ua.MessageSecurityMode.SignAndEncrypt
            and endpoint.SecurityPolicyUri == self._policy.URI
        ]
        if not offered:
            return f"the server offers no signed and encrypted session by {self.settings.policy}"
        pinned = self.server_certificate.public_bytes(_DER)
        if any(chain.startswith(pinned) for chain in offered):
            return None
        return (
            f"the server's certificate is not the one pinned in {self.settings.server_certificate} "
            f"(SHA-256 {self.server_certificate.fingerprint(hashes.SHA256()).hex()})"
        )


def _read_certificate(path: Path) -> x509.Certificate:
    content = read_bytes(path, MAX_SETTINGS_BYTES)
    is_pem = _PEM_MARK in content
    load = x509.load_pem_x509_certificate if is_pem else x509.load_der_x509_certificate
    try:
        certificate = load(content)
    except ValueError:
        raise InputError(f"{path}: not a certificate in PEM or DER") from None
    start, end = certificate.not_valid_before_utc, certificate.not_valid_after_utc
    if not start <= datetime.now(UTC) <= end:
        raise InputError(f"{path}: the certificate holds only from {start:%F} to {end:%F}")
    return certificate


def _read_private_key(path: Path, certificate: x509.Certificate) -> bytes:
    content = read_bytes(path, MAX_SETTINGS_BYTES)
    is_pem = _PEM_MARK in content
    load = serialization.load_pem_private_key if is_pem else serialization.load_der_private_key
    try:
        key = load(content, os.environ.get(KEY_PASSWORD_VARIABLE, "").encode() or None)
    except (ValueError, TypeError):
        raise InputError(
            f"{path}: not a private key in PEM or DER, or {KEY_PASSWORD_VARIABLE} does not open "
            "it; set that only for an encrypted key"
        ) from None
    if key.public_key() != certificate.public_key():
        raise InputError(f"{path}: this is not the private key of security.certificate")
    return key.private_bytes(_DER, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())


def _application_uri(certificate: x509.Certificate, path: Path) -> str:
    """Servers refuse a client that calls itself anything but the URI in its certificate."""
    for extension in certificate.extensions:
        if isinstance(extension.value, x509.SubjectAlternativeName):
            for uri in extension.value.get_values_for_type(x509.UniformResourceIdentifier):
                return uri
    raise InputError(f"{path}: an OPC UA certificate needs a URI in its subjectAltName")
