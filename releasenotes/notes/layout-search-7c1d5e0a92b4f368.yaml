critical:
  - |
    **Best-of-N layout miscompiled loops with** ``break_loop`` **or** ``continue_loop``, as Qiskit's
    Sabre does: the jump skipped the swaps that restore the layout. Transpile such circuits again.
upgrade:
  - |
    Best-of-N layout gives other circuits for the same seed. It now keeps 95% of the default
    result's estimated success by gate and readout errors alone too, so it turns down some shallower
    or shorter circuits that it used to return. A function as ``objective`` has no such guard.
  - |
    From optimization level 2 on, the best-of-N layout stage may hand on a circuit that is already
    in the device's gates, so a pass of yours after that stage may find no ``swap``.
features:
  - |
    Best-of-N layout finds shallower circuits on devices with directed or mixed two-qubit gates, and
    for chains that are joined by a few gates. It finds qubits with less error for long lines and
    for loops, and stops sooner where little can be gained.
