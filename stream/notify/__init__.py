"""Sends a monitor's alerts on to people, through Apprise."""
