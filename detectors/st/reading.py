"""A reading: what the normal beats of 16 s tell, as a row of numbers."""

WINDOW_S = 16.0
STEP_S = 2

# The ST levels of `PROFILE` lie at J, J + 20 ms, and so on up to J + 120 ms.
PROFILE_POINTS = 7

# The columns. The time is the middle of the window, and all sizes are from the isoelectric level.
TIME_S, HR_BPM, DEVIATION_UV, LEVEL_UV, QRS_TOP_UV, QRS_BOTTOM_UV, PROFILE_UV = range(7)
COLUMNS = PROFILE_UV + PROFILE_POINTS
