import stat
import tomllib

import pytest
from argon2 import PasswordHasher
from cryptography import x509

from deploy.secrets import PASSWORDS, generate


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_second_run_changes_nothing(tmp_path):
    assert generate(tmp_path)
    first = contents(tmp_path)
    assert generate(tmp_path) == []
    assert contents(tmp_path) == first


def test_no_two_passwords_are_alike_and_other_users_are_kept_out(tmp_path):
    for name in "ab":
        generate(tmp_path / name)
    words = {(tmp_path / name / file).read_text() for name in "ab" for file in PASSWORDS}
    assert len(words) == 2 * len(PASSWORDS)
    assert stat.S_IMODE((tmp_path / "a").stat().st_mode) == 0o700


def test_the_console_admin_has_the_password_that_was_written(tmp_path):
    generate(tmp_path)
    (admin,) = tomllib.loads((tmp_path / "console.toml").read_text())["console"]["users"]
    assert PasswordHasher().verify(admin["hash"], (tmp_path / "console-password").read_text())


def test_a_deleted_certificate_is_renewed_by_the_same_authority_for_new_names(tmp_path):
    generate(tmp_path)
    (tmp_path / "mosquitto.pem").unlink()
    assert generate(tmp_path, ["ward.example", "192.0.2.7"]) == ["mosquitto.pem"]
    renewed, authority = (
        x509.load_pem_x509_certificate((tmp_path / name).read_bytes())
        for name in ("mosquitto.pem", "ca.pem")
    )
    renewed.verify_directly_issued_by(authority)
    names = renewed.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    assert {"mosquitto", "ward.example", "192.0.2.7"} <= {str(name.value) for name in names}


def test_a_lost_authority_is_not_silently_replaced(tmp_path):
    generate(tmp_path)
    (tmp_path / "ca.pem").unlink()
    with pytest.raises(ValueError, match=r"ca\.pem is gone"):
        generate(tmp_path)


@pytest.mark.parametrize("host", ["https://ward.example", "ward.example:8883", ""])
def test_a_url_is_not_a_host(tmp_path, host):
    with pytest.raises(ValueError, match="not a host name"):
        generate(tmp_path, [host])
