import dataclasses

import pytest

from heliobeam import Command, Observation
from heliobeam.errors import InputError
from heliobeam.operation.link.file import read_link_file
from heliobeam.operation.link.signals import signals_of

LINK = """\
endpoint: opc.tcp://127.0.0.1:4840
security: none
read:  {dni_w_m2: "ns=2;s=Tower.DNI", flux_kw_m2: "ns=2;s=Tower.Flux"}
write: {aim_points_m: "ns=2;s=Tower.Aims", heartbeat: "ns=2;s=Tower.Heartbeat"}
"""
FILES = "certificate: a.der, private_key: a.pem, server_certificate: b.der"


def read(tmp_path, text):
    (tmp_path / "link.yaml").write_text(text, "utf-8")
    return read_link_file(tmp_path / "link.yaml")


def test_certificates_lie_relative_to_the_link_file(tmp_path):
    link = read(tmp_path, LINK.replace("none", f"{{{FILES}}}") + "max_age_s: {dni_w_m2: never}")
    assert link.security.server_certificate == tmp_path / "b.der"
    assert link.max_age_s == {"dni_w_m2": float("inf")}
    assert read(tmp_path, LINK).security is None


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("security: none", "", "security has to be said"),
        ("security: none", "security:", "security has to be said"),
        ("none", "{certificate: a.der, private_key: a.pem}", "server_certificate is missing"),
        ("opc.tcp://", "http://", "expected opc.tcp://HOST:PORT"),
        (":4840", ":port", "endpoint"),
        ("flux_kw_m2", "flux_kw_m", "did you mean flux_kw_m2"),
        ("aim_points_m", "enabled", "write: unknown key enabled"),
        ("dni_w_m2", "wind_m_s", "read.dni_w_m2 is missing"),
        ("write:", "writes:", "did you mean write"),
        ("none", "none\nwatchdog_s: -1", "watchdog_s"),
        ("none", "none\nmax_age_s: {dni_w_m2: nan}", "max_age_s.dni_w_m2"),
    ],
)
def test_a_fault_is_named_with_its_file(tmp_path, old, new, message):
    with pytest.raises(InputError, match=f"link.yaml: .*{message}"):
        read(tmp_path, LINK.replace(old, new))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("//127", "//operator:hunter2@127"),
        ("none", f"{{{FILES}, user: operator, password: hunter2}}"),
        ("none", "none\nPassword: hunter2"),
        ("none", "none\npassword: *hunter2"),
    ],
)
def test_a_password_in_the_file_is_refused_and_not_repeated(tmp_path, old, new):
    with pytest.raises(InputError, match="HELIOBEAM_PASSWORD") as refusal:
        read(tmp_path, LINK.replace(old, new))
    assert "hunter2" not in str(refusal.value)


def test_every_field_of_an_observation_and_a_command_is_a_signal_that_is_checked(twin):
    signals = signals_of(twin)
    for field in (*dataclasses.fields(Observation), *dataclasses.fields(Command)):
        assert signals[field.name].shapes is not None or field.name == "alarms", field.name
