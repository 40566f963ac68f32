"""The errors a user can cause and mend. Their messages name the cause."""


class HeartwireError(Exception):
    """Base of every error that Heartwire raises on purpose."""


class InputError(HeartwireError, ValueError):
    """Samples, intervals, a message or a setting that cannot be used. Nothing was changed."""


class SnapshotError(HeartwireError, ValueError):
    """A snapshot that is damaged, or written by a newer release."""
