"""From a Bluetooth chest strap to messages. Only ``bluetooth`` touches a radio."""
