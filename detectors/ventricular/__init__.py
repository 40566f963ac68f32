"""A closer look at whatever may be ventricular tachycardia or fibrillation."""
