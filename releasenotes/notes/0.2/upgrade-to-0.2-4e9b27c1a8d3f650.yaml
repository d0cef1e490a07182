critical:
  - |
    **Counts from 0.1.0 overstated peaked states.** A GHZ population of 0.97 could come back as 1,
    and a rare outcome could be erased. On broad states of a dozen bits or more, they kept most of
    the readout error. Correct such results again: ``mitigate_result`` takes a stored result, and
    ``mitigate`` the raw counts. Expectation values without twins were not affected.
  - |
    **Twins could do harm under coherent errors,** and their standard errors were too small. Run such
    jobs again, since the cure is in how the circuits run.
  - |
    **Phase estimators could return wrong energies with small error bars** on Aer's ``SamplerV2``,
    or with a seed in Aer's ``backend_options``. Run them again.
  - |
    **Best-of-N layout could return a wrong final layout** for a circuit that holds swaps, so that
    observables landed on the wrong qubits. Transpile those again.
  - |
    **The command line misread some tables:** a row for each shot, percentages, and counts before
    their bitstrings. Apply the correction to those again. A table with two readings is now refused,
    and the message names the option that settles it, such as ``--shots`` or ``--columns``.
upgrade:
  - |
    Calibrations, probes and results that 0.1.0 stored all open unchanged.
  - |
    The default probes take twice your shots, from 8,192 to 32,768 in all, and a loop may top them up
    in two more jobs. ``calibration_shots`` still fixes them. ``sampler.cost`` tells you beforehand.
  - |
    ``twins=`` now also twirls your circuit, so seeded results change and simulators take longer.
    The job under ``job_id()`` then holds rows of a template, which ``raw_result`` and
    ``mitigate_result`` merge back. ``twirl=False`` submits the circuit as before.
  - |
    A circuit that the device cannot run, or that uses a faulty qubit, raises ``ValueError`` before
    anything is submitted.
  - |
    In the report, ``corrected`` is also false when the counts keep most of readout's effect, and
    ``extra_shots`` includes what rewriting adds. Where DE has nothing to evolve, ``method`` is
    ``"inverse"``, the ``history`` is empty and no callback is made. ``held_out_distance`` scores
    held-out calibration shots.
  - |
    A mapping given as ``qubits`` means bit to qubit, as in mthree; it was read as its keys. A set is
    refused where its order would matter, and otherwise sorted with a warning.
  - |
    For a given seed, best-of-N layout returns another circuit than before.
