"""What every MQTT client takes from the settings."""

from paho.mqtt.client import Client

from pulsefleet.runtime.settings import MqttSettings


def sign_in(client: Client, settings: MqttSettings) -> None:
    """Set the login and TLS. An empty username is none, as an unset variable often is."""
    if settings.username:
        password = settings.password.get_secret_value() if settings.password else None
        client.username_pw_set(settings.username, password)
    if context := settings.ssl_context():
        client.tls_set_context(context)
