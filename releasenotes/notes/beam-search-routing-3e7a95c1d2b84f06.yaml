features:
  - |
    Best-of-N layout routes its trials by a beam search that minds depth and error rates, and
    gives much shallower circuits, above all wide ones.
upgrade:
  - |
    For a given seed, best-of-N layout returns another circuit than before, and from optimization
    level 2 on, gates that commute may change places in it. To have Sabre route the trials and
    keep the order of gates, pass ``routing_method="sabre"``. ``BestOfNLayout`` keeps the order with
    ``optimization_level=1``.
fixes:
  - |
    At optimization level 3, best-of-N layout compares a winner's estimated success probability
    with that of Qiskit's final result. It could use a lower figure, and so accept a worse circuit.
  - |
    When its trials use up the ``time_budget``, best-of-N layout still scores the best of them.
