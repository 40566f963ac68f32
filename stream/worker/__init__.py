"""Turns the input log into events and checkpoints, in the same way on either bus."""

from heartwire.stream.worker.worker import Worker

__all__ = ["Worker"]
