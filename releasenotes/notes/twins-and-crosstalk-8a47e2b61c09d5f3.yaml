features:
  - |
    ``MitigatedSampler(sampler, twins=16)`` runs Clifford twins of each circuit, and learns and
    undoes its gate noise too. ``DEMitigator.fit(calibration, examples=...)`` learns from your own
    examples in the same way.
  - |
    Calibrations find correlated readout and correct it in clusters of up to four bits.
    ``Calibration.crosstalk`` lists them.
