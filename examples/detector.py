"""A QRS detector: ``detector = "examples.detector:Threshold"``. Short, and no match for ours."""

from heartwire import Context, FilteredEcg, QrsDetector

LEAST_MV = 0.05
SHARE = 0.35
DECAY = 0.5 ** (1 / (2.0 * FilteredEcg.RATE_HZ))  # To a half in 2 s.
WAIT_SAMPLES = int(0.2 * FilteredEcg.RATE_HZ)


class Threshold(QrsDetector):
    """Takes a peak in the QRS band that nears the recent beats, if no taller one soon follows."""

    name, version = "threshold", 1
    stored = ("level_mv", "peak_mv", "peak_index")

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.level_mv = 0.0
        self.peak_mv = 0.0
        self.peak_index = 0

    def detect(self, ecg: FilteredEcg, start: int) -> list[tuple[int, int]]:
        beats = []
        # Sample by sample, so that it cannot matter where a chunk ends.
        for index, size_mv in enumerate(abs(ecg.read(start, "qrs")).tolist(), start):
            self.level_mv *= DECAY
            if size_mv > max(LEAST_MV, SHARE * self.level_mv, self.peak_mv):
                self.peak_mv, self.peak_index = size_mv, index
            elif self.peak_mv and index - self.peak_index >= WAIT_SAMPLES:
                beats.append((self.peak_index - ecg.LAG, index))
                self.level_mv, self.peak_mv = self.peak_mv, 0.0
        return beats
