"""Bundle branch block, from the width and shape of normally conducted beats."""

from heartwire.detectors.kinds import FindingKind

CONDUCTION = FindingKind(
    "conduction",
    waits_for="a clean strip of normally conducted beats",
    wait_s=10.0,
    caveat="Not a diagnosis: in one lead it misnamed about 1 in 10 strips, and a quarter of RBBB.",
)
CONDUCTION_CLASSES = ("normal", "LBBB", "RBBB")
UNCERTAIN = "uncertain"
