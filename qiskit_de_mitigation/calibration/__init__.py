"""What readout does: probe circuits, the calibration, its clusters and its file. Private."""
