---
features:
  - |
    ``noise_factors`` runs a circuit, and its twins, at more gate noise, and takes expectation values
    and counts to none. It also works without twins, and in circuits with control flow. An
    Estimator's data gain ``readout_evs`` and ``evs_noise_factors``, and ``plot_extrapolation`` draws
    them. ``rzz`` and ``r`` are twirled. Where ``rzz`` has IBM's bounded angles, noise factors cancel
    its over-rotation. Together with twins they undo preparation errors too.
upgrade:
  - |
    **Twins cost more by default.** They now bring noise factors, so they take up to twice your shots
    more, where they took as many again, and the added circuits are longer. In a sweep or a loop each
    point pays for its own factors. A call takes your own computer up to about five times as long.
    Pass ``noise_factors=(1,)`` for the earlier cost. Either way, a loop that starts near Clifford
    angles draws new twins as it leaves them, up to three more times.
  - |
    With ``twins``, Clifford circuits and circuits with control flow now have their gate noise undone
    by noise factors. Leave ``twins`` off for codes and benchmarks.
  - |
    A twirled pub is now several circuits in your job. ``job.result()``, ``raw_result()`` and
    ``mitigate_result`` still give one result for each pub.
  - |
    ``job.save`` writes format 2, which version 0.2.0 cannot read. Files of format 1 still open.
fixes:
  - |
    **The standard errors of twins were too small.** They left out the twins' own bias, and in a scan
    over an angle values could miss by more than ten of them. That bias is now measured, or allowed
    for with ``noise_factors=(1,)``. A job saved by 0.2.0 finishes with the wider errors, and with
    slightly other values; a saved ``Correction`` keeps the old ones.
  - |
    A composite instruction whose name starts with ``measure`` is no longer twirled as a measurement.
    Twins keep ``rzz`` within its range. No flip follows ``measure_reset_2``. The Estimator warns when
    misreadings steer a circuit and ``feed_forward`` is off.
