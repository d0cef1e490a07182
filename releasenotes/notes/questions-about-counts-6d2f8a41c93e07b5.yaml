---
features:
  - |
    ``Mitigated.postselect`` keeps the outcomes that pass a test, after the noise is undone, and
    ``Mitigated.estimate`` gives any function of the distribution its standard error.
    ``expectation_value`` takes a ``SparseObservable``, and a list of observables.
  - |
    ``mitigate`` and ``Correction.apply`` take an item of the result of Runtime's ``Executor``.
    ``Calibration.symmetrized`` gives the calibration for twirled measurements.
  - |
    An Estimator's pub result has its ``calibration`` and ``corrections``. Reprs say what was undone.
  - |
    The points of a sweep, and small pubs, are corrected together on up to 200 bits.
upgrade:
  - |
    Corrected counts of more than eight bits differ from those of 0.2.0 for the same seed.
  - |
    With twins, ``readout_left`` is the share of all the noise that the counts aimed to undo. It was
    the smaller of that and of readout's share, so ``corrected`` may now be false where it was true.
fixes:
  - |
    Parities of five or more bits stayed nearly as read in broad counts, with ``corrected`` true.
    They are now restored and checked on up to 20 bits. Beyond that, the report's ``long_parities``
    says that they are not.
  - |
    An expectation value far outside its possible range gives a warning.
  - |
    The Estimator's ``stds`` were wrong on a simulator with a fixed seed, which replayed its draws in
    each basis. Its values no longer depend on the observable's units, the observable 0 is taken, and
    ``options.default_shots`` and ``options.default_precision`` set the precision.
