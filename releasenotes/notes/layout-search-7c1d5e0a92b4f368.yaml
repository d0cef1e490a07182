critical:
  - |
    **Best-of-N layout miscompiled loops with** ``break_loop`` **or** ``continue_loop``, as Qiskit's
    Sabre does: the jump skipped the swaps that restore the layout. Transpile such circuits again.
