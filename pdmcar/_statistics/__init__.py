"""The tests and their calibration, on NumPy and SciPy alone."""
