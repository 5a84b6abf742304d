"""What works on a whole network: calibration, shrinking, saving, NIR, layers and event files."""
