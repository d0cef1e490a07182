"""Running circuits: calibration, the primitive, its cache and its job. Private."""
