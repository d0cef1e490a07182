features:
  - |
    ``qiskit_de_mitigation.visualization`` draws counts, calibrations, matrices, the evolution,
    layout trials, phase posteriors and logical error rates. It needs the extra ``visualization``.
