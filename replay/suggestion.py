"""Notices that a recording was analysed with a profile that does not suit it."""

from collections import defaultdict

from heartwire.detectors.events import Alert, Summary
from heartwire.detectors.settings import Settings

_NOT_SINUS = ("af", "svt", "vt", "vf")
_MANY_ALERTS = 5
_MUCH_OF_THE_TIME = 0.25
_LONGEST_WORKOUT_S = 6 * 3600.0


class ProfileSuggestion:
    """Adds up the time under each kind of alert."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._spent_s: dict[str, float] = defaultdict(float)

    def add(self, alert: Alert) -> None:
        self._spent_s[alert.kind] += {"raised": -alert.t, "cleared": alert.t}.get(alert.state, 0)

    def in_words(self, summary: Summary) -> str | None:
        """Return the advice, if a finished recording is full of sinus tachycardia."""
        fast_s, count = self._spent_s["tachycardia"], summary.alerts.get("tachycardia", 0)
        is_full = count >= _MANY_ALERTS or fast_s > _MUCH_OF_THE_TIME * summary.duration_s
        is_sinus = 2 * sum(self._spent_s[kind] for kind in _NOT_SINUS) < fast_s
        profile, occasion = "sport", "exercise"
        if summary.duration_s > _LONGEST_WORKOUT_S and self._settings.profile == "ward":
            profile, occasion = "daily", "an ordinary day"
        would_help = (
            self._settings.profile != profile and "tachycardia_bpm" not in self._settings.given
        )
        if not (is_full and is_sinus and would_help and summary.rhythm != "AF"):
            return None
        share = min(fast_s / summary.duration_s, 1)
        return (
            f"What looks like sinus tachycardia fills {100 * share:.0f} % of this recording. "
            f"If it is of {occasion}, use --profile {profile}."
        )
