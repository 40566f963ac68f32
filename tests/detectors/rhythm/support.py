from itertools import takewhile

import numpy as np

from heartwire.replay.simulator import Wearer


def intervals_ms(duration_s, *script):
    beats = takewhile(lambda beat: beat.time_s < duration_s, Wearer(seed=1, script=script).beats())
    return np.round(1000 * np.diff([beat.time_s for beat in beats]))
