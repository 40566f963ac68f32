"""The defaults that suit each kind of wearer.

No profile touches a setting that ``vf``, ``vt``, ``asystole``, ``svt`` or ``af`` depends on, so
those alerts are the same in all of them. None turns a rate alert off, so that a limit which the
user gives takes effect.
"""

from typing import NamedTuple


class Profile(NamedTuple):
    """The settings that a profile chooses, at their values for someone resting under watch."""

    tachycardia_bpm: float = 120.0
    tachycardia_s: float = 5.0
    resting_margin_bpm: float = 0.0
    exercise_margin_bpm: float = 0.0
    bradycardia_bpm: float = 50.0
    bradycardia_s: float = 5.0
    signal_lost_s: float = 3.0
    poor_signal_s: float = 15.0
    st_protocol: str = "B"


PROFILES = {
    "ward": Profile(),
    # Stairs and errands take a healthy heart to 150 for a minute or two, and sleep to 40.
    "daily": Profile(
        tachycardia_bpm=150.0,
        tachycardia_s=120.0,
        resting_margin_bpm=20.0,
        exercise_margin_bpm=50.0,
        bradycardia_bpm=40.0,
        bradycardia_s=30.0,
        signal_lost_s=120.0,
        poor_signal_s=300.0,
    ),
    # A sinus node reaches about 220 in the young, and rests as low as 30 in endurance athletes.
    "sport": Profile(
        tachycardia_bpm=230.0,
        bradycardia_bpm=28.0,
        bradycardia_s=30.0,
        signal_lost_s=30.0,
        poor_signal_s=120.0,
        st_protocol="off",
    ),
}
