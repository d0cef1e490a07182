fixes:
  - |
    The phase estimators' ``uncertainty`` assumed an exact eigenstate and no noise, and could be
    hundreds of times too small. It now comes from a fit of the noise to the outcomes, so it differs
    from before even on a perfect device. ``BayesianPhaseEstimator`` also takes its phase and
    ``posterior`` from that fit. The other estimators' phases are unchanged.
features:
  - |
    ``PhaseResult.visibility`` is the fitted contrast. A warning says when the outcomes do not fit
    one phase.
