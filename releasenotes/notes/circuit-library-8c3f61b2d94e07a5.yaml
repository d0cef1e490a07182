features:
  - |
    ``qiskit_de_mitigation.library`` has ``iterative_phase_estimation`` and
    ``textbook_phase_estimation`` for any gate, circuit or matrix, and ``phase_from_counts`` to read
    their results. ``HLSConfig(controlled_power=[...])`` chooses how their ``ControlledPowerGate``
    is synthesised: ``default``, ``direct`` or ``repeat``.
  - |
    ``BitFlipCode``, ``PhaseFlipCode`` and ``ShorCode`` give encoders, syndrome extraction and
    correction, by feed-forward or with Toffoli gates. ``logical_failure_rate`` is their exact
    failure rate.
  - |
    ``qiskit_de_mitigation.estimation`` has iterative, robust, Bayesian and random-walk phase
    estimators for any SamplerV2. Given a Hamiltonian or a function of time, they return an energy.
