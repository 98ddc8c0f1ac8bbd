"""Signed and encrypted sessions, against a server that knows one client and one user."""

import pytest
from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.crypto.permission_rules import User, UserRole
from cryptography import x509
from opcua_plant import LoopbackServer

from heliobeam.operation.emulator.certificates import write_certificates

PASSWORD = "correct-horse-battery"


class OneUser:
    def get_user(self, iserver, username=None, password=None, certificate=None):
        return User(UserRole.User) if (username, password) == ("steering", PASSWORD) else None


@pytest.fixture(scope="module")
def certificates(tmp_path_factory):
    folder = tmp_path_factory.mktemp("certificates")
    write_certificates(folder / "known")
    write_certificates(folder / "other")
    return folder


@pytest.fixture(scope="module")
def server(certificates):
    known = certificates / "known"

    async def refuse_strangers(certificate, _):
        if certificate != x509.load_der_x509_certificate((known / "client.der").read_bytes()):
            raise ServiceError(ua.StatusCodes.BadCertificateUntrusted)

    async def prepare(server):
        server.set_security_policy([ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt])
        await server.load_certificate(known / "server.der")
        await server.load_private_key(known / "server.pem")
        server.set_certificate_validator(refuse_strangers)

    server = LoopbackServer(prepare, OneUser())
    yield server
    server.close()


@pytest.fixture
def security(certificates, monkeypatch):
    monkeypatch.setenv("HELIOBEAM_PASSWORD", PASSWORD)

    def of(client="known", key=None, server="known", **more):
        return {
            "certificate": str(certificates / client / "client.der"),
            "private_key": str(certificates / (key or client) / "client.pem"),
            "server_certificate": str(certificates / server / "server.der"),
            "user": "steering",
        } | more

    return of


def test_it_steers_through_an_encrypted_session_and_stores_no_password(
    operator, tower, security, capsys
):
    assert operator.run("write=true", "steps=3", security=security()) == 0
    assert tower.beats == [1, 2, 3]
    stored = [path.read_bytes() for path in operator.folder.rglob("*") if path.is_file()]
    assert len(stored) > 4 and not any(PASSWORD.encode() in content for content in stored)
    assert PASSWORD not in "".join(capsys.readouterr())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"server": "other"}, "the server's certificate is not the one pinned"),
        ({"client": "other"}, "refuses this client's certificate, user or password"),
        ({"user": "visitor"}, "refuses this client's certificate, user or password"),
        ({"key": "other"}, "not the private key of security.certificate"),
        ({"policy": "Aes256Sha256RsaPss"}, "offers no signed and encrypted session"),
        (None, "the server asks for certificates"),
    ],
)
def test_a_refusal_ends_the_start_with_its_cause(
    operator, tower, security, capsys, changes, message
):
    chosen = "none" if changes is None else security(**changes)
    assert operator.run("write=true", "steps=3", security=chosen) == 2
    error = capsys.readouterr().err
    assert message in error and PASSWORD not in error and not tower.writes


def test_a_user_needs_a_password_in_the_environment(operator, security, monkeypatch, capsys):
    monkeypatch.delenv("HELIOBEAM_PASSWORD")
    assert operator.run("steps=1", security=security()) == 2
    assert "HELIOBEAM_PASSWORD" in capsys.readouterr().err
