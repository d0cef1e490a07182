features:
  - |
    ``transpile(circuit, backend, layout_method="best_of_n")`` tries many layouts and routings
    and keeps the shallowest circuit. ``best_of_n_2q_depth`` and ``best_of_n_error`` aim at
    two-qubit depth and estimated error. ``BestOfNLayout`` and
    ``generate_best_of_n_pass_manager``, in ``qiskit_de_mitigation.transpiler``, also take the
    number of trials, a time budget, an objective function and an executor.
