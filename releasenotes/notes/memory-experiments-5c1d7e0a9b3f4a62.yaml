features:
  - |
    The codes take ``distance=``. ``code.memory(rounds)`` builds a memory experiment,
    ``qiskit_de_mitigation.decoding.decode_memory`` gives its logical error rate, and ``plot_memory``
    draws it. Decoding needs the new extra ``qec``. Decoders take raw shots: a rate decoded from a
    mitigated ``result.data`` is too low, so ``decode_memory`` reads ``result.raw``.
  - |
    ``code.encode(circuit)`` runs Paulis, CX and measurements on logical qubits.
