"""Who gets into Mosquitto under the shipped configuration, and `pulsefleet band`."""

import pytest

from deploy.launcher import Mosquitto, free_port
from pulsefleet.runtime.errors import UserError
from tests.deploy.clients import Peer, pulsefleet

REFUSED = "Not authorized"


def band(broker, *arguments, account="admin", **env):
    return pulsefleet(broker.env(account) | env, "band", *arguments).output


def test_an_anonymous_client_is_refused(broker):
    with Peer(broker) as peer:
        assert peer.greeting == REFUSED


def test_a_wrong_password_is_refused(broker, enrol):
    with Peer(broker, "mistyped", enrol("mistyped")[:-1]) as peer:
        assert peer.greeting == REFUSED


def test_the_broker_does_not_speak_without_tls(broker):
    env = {k: v for k, v in broker.env("admin").items() if not k.endswith(("TLS", "CA_FILE"))}
    with pytest.raises(UserError, match=r"hung up; check mqtt\.port and mqtt\.tls"):
        pulsefleet(env, "band", "list")


def test_a_band_publishes_as_itself_and_never_as_another(broker, enrol):
    enrol("b")
    with Peer.bridge(broker) as bridge, Peer(broker, "a", enrol("a")) as peer:
        own = [f"bands/a/{name}" for name in ("frames", "frames/json", "status")]
        others = [topic.replace("/a/", "/b/") for topic in own]
        for topic in (*others, "bands/a/other", "$CONTROL/dynamic-security/v1"):
            assert peer.publish(topic) == REFUSED
        assert [peer.publish(topic) for topic in own] == ["Success"] * 3
        assert [bridge.message()[0] for _ in own] == own


@pytest.mark.parametrize("client_id", ["neighbour", "pulsefleet-bridge"])
def test_a_band_cannot_take_over_another_session(broker, enrol, client_id):
    device = f"as-{client_id}"
    with Peer(broker, device, enrol(device), client_id) as peer:
        assert peer.greeting == REFUSED


def test_a_band_can_read_nothing(broker, enrol):
    with Peer(broker, "curious", enrol("curious")) as peer:
        for topic in ("#", "bands/+/frames", "$share/pulsefleet/bands/+/frames", "$SYS/#"):
            assert peer.subscribe(topic) == REFUSED


def test_the_bridge_can_publish_nothing(broker):
    with Peer.bridge(broker) as bridge:
        assert bridge.publish("bands/a/frames") == REFUSED


def test_a_revoked_band_is_cut_off_and_stays_out_after_a_crash(broker, enrol):
    lost, kept = enrol("lost"), enrol("kept")
    with Peer(broker, "lost", lost) as peer:
        assert peer.greeting == "Success"
        assert band(broker, "revoke", "lost") == "revoked lost\n"
        assert peer.answer() in ("Administrative action", "Normal disconnection")
    for _ in range(2):
        with Peer(broker, "lost", lost) as refused, Peer(broker, "kept", kept) as admitted:
            assert (refused.greeting, admitted.greeting) == (REFUSED, "Success")
        broker.kill()
        broker.start()
    assert {"lost", "kept"} & set(band(broker, "list").split()) == {"kept"}
    with Peer(broker, "lost", enrol("lost")) as found_again:
        assert found_again.greeting == "Success"


def test_a_list_saved_on_windows_is_enrolled_once_each(broker):
    printed = band(broker, "enrol", "\ufeffw-1\r", "w-2\r", "w-1\r")
    assert [line.split(",")[0] for line in printed.splitlines()] == ["w-1", "w-2"]


@pytest.mark.parametrize(
    ("arguments", "error"),
    [
        (("enrol", "new", "ward/+"), "'ward/\\+' is not a device id"),
        (("enrol", "new", "#"), "'#' is not a device id"),
        (("enrol", "new", "old"), "already enrolled: old"),
        (("revoke", "old", "new"), "not enrolled: new"),
        (("revoke", "old", "pulsefleet-admin"), "belong to the system"),
    ],
)
def test_one_wrong_id_changes_nothing(broker, enrol, arguments, error):
    if "old" not in band(broker, "list").split():
        enrol("old")
    before = band(broker, "list")
    with pytest.raises(UserError, match=error):
        band(broker, *arguments)
    assert band(broker, "list") == before


def test_only_the_admin_manages_bands(broker):
    with pytest.raises(UserError, match="pulsefleet-bridge may not manage accounts"):
        band(broker, "enrol", "x", account="bridge")
    with pytest.raises(UserError, match="refused the login"):
        band(broker, "enrol", "x", PULSEFLEET_MQTT__PASSWORD="wrong")
    with pytest.raises(UserError, match="cannot reach"):
        band(broker, "enrol", "x", PULSEFLEET_MQTT__PORT=str(free_port()))


@pytest.mark.usefixtures("broker")
def test_a_broker_without_accounts_is_named_as_the_cause(tmp_path):
    with Mosquitto(tmp_path) as plain, pytest.raises(UserError, match="dynamic-security plugin"):
        band(plain, "list")
