"""ST segment monitoring: the level, its reference, episodes, and their likely cause."""

from heartwire.detectors.kinds import FindingKind

ST_REFERENCE = FindingKind("st_reference", "ST reference")
