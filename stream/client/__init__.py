"""Publish to a Heartwire server, subscribe to it, and review what it finds."""

from stream.client.connection import DEFAULT_URL, RejectedError
from stream.client.publisher import Publisher
from stream.client.reviewer import Reviewer
from stream.client.subscription import Subscription, subscribe

__all__ = ["DEFAULT_URL", "Publisher", "RejectedError", "Reviewer", "Subscription", "subscribe"]
