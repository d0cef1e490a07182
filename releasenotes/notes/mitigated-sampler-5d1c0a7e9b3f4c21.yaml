features:
  - |
    ``MitigatedSampler`` wraps any SamplerV2 and returns results with readout errors corrected.
    ``calibrate``, ``Calibration``, ``mitigate`` and ``mitigate_result`` do the same for saved
    counts and finished jobs, and so does the command ``qiskit-de-mitigation apply``.
  - |
    Mitigators are plugins in the entry-point group ``qiskit_de_mitigation.mitigators``:
    ``de`` (the default), ``inverse`` and ``least_squares``.
