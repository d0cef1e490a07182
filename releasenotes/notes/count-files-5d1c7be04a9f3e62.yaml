---
critical:
  - |
    **Some files of counts were misread.** IQM's counts came out backwards. A table of several
    experiments was pooled or cut if it told them apart by a column such as ``theta`` or ``run``, by
    a repeated header, or by naming each on its first row only. A saved result of
    ``MitigatedSampler`` was corrected in the calibration's order of qubits, and not in its own.
    Counts were dropped if they stood in JSON beside outcomes under an unusual name or as lists of
    bits, or between spaces under a comment such as ``# results``. Qiskit's booleans came out
    backwards if they had counts beside them. Correct such files again.
features:
  - |
    ``read_counts`` and ``apply`` read the results of IQM, Quantinuum, Cirq and Azure, and take the
    shots, the width and the qubits from a file that states them.
upgrade:
  - |
    ``charset-normalizer`` is now required. A file that is not valid UTF-8, UTF-16 or Windows-1252
    is refused, even if only its title is at fault. Save it as UTF-8.
  - |
    A table with a further column that may tell experiments apart is refused. Name that column
    ``set``, or pool the rows with ``--columns``. So are blocks of rows that look like whole
    experiments, as by their titles or equal totals: write ``# run`` between them.
  - |
    If JSON has ``qubits`` or ``num_qubits`` beside counts that it does not describe, override it
    with ``--qubits`` or ``--num-bits``.
