"""Bundle branch block, from the width and shape of normally conducted beats."""

CONDUCTION_CLASSES = ("normal", "LBBB", "RBBB")
UNCERTAIN = "uncertain"
