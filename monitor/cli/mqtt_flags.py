"""This module defines the flags that say how to reach an MQTT broker."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from monitor.cli.groups import option_group, variable_flag
from monitor.support.errors import InputError

if TYPE_CHECKING:
    from monitor.service.mqtt.subscriber import MqttSettings


flag = partial(variable_flag, "MQTT")


def _mqtt(
    mqtt: Annotated[str | None, flag("mqtt", "The broker to read from.", metavar="HOST:PORT")] = None,
    mqtt_tls: Annotated[bool, flag("mqtt-tls", "Use TLS. Giving a CA or a certificate does so too.")] = False,
    mqtt_ca: Annotated[Path | None, flag("mqtt-ca", "The authority to trust, as PEM.")] = None,
    mqtt_certificate: Annotated[Path | None, flag("mqtt-certificate", "A client certificate, as PEM.")] = None,
    mqtt_key: Annotated[Path | None, flag("mqtt-key", "Its key, if that is in another file.")] = None,
    mqtt_username: Annotated[str | None, flag("mqtt-username", "With MONITOR_MQTT_PASSWORD or its _FILE.")] = None,
    mqtt_client_id: Annotated[
        str | None, flag("mqtt-client-id", "Names the session; by default it follows from the other flags.")
    ] = None,
) -> "MqttSettings | None":
    """Return the broker's settings, with no filters yet, and with an empty client id unless one is given."""
    if not mqtt:
        return None
    from monitor.cli.tls import tls_context
    from monitor.service.address import Address
    from monitor.service.mqtt.subscriber import MqttSettings
    from monitor.service.secrets import secret

    if (password := secret("MONITOR_MQTT_PASSWORD")) and not mqtt_username:
        raise InputError("MONITOR_MQTT_PASSWORD needs --mqtt-username")
    tls = tls_context("mqtt", mqtt_tls, mqtt_ca, mqtt_certificate, mqtt_key)
    return MqttSettings(Address.parse(mqtt, "--mqtt"), (), mqtt_client_id or "", tls, mqtt_username, password)


with_mqtt = option_group("broker", _mqtt)
