"""Names the rhythm of a hopping window of beats, and weighs the evidence for fibrillation."""
