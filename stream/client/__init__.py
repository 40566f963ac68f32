"""Publish to a Heartwire server, subscribe to it, and review what it finds."""

from heartwire.stream.client.connection import DEFAULT_URL, RejectedError
from heartwire.stream.client.publisher import Publisher
from heartwire.stream.client.reviewer import Reviewer
from heartwire.stream.client.subscription import Subscription, subscribe

__all__ = ["DEFAULT_URL", "Publisher", "RejectedError", "Reviewer", "Subscription", "subscribe"]
