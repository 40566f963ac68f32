"""From a Bluetooth chest strap or an MQTT broker to messages. Only ``bluetooth`` has a radio."""
