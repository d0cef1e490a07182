---
features:
  - |
    Both primitives work with the clients of Amazon Braket, IonQ, IQM and AQT, in each device's own
    gates. They were tested against stand-ins, not live.
  - |
    ``cost(...).circuits`` counts the circuits that a call would send, and ``max_circuits`` bounds
    them.
upgrade:
  - |
    **Where each circuit is billed, a call now sends about 48**, where twins took hundreds. Pass
    ``max_circuits`` for more.
  - |
    Some calls that gave wrong results are now errors, before any shot: a circuit that the sampler
    would route; one whose bits Braket would shift; IonQ's debiasing; and twins or noise factors in
    IonQ's abstract gates. So are more than 4,096 twins, a billion shots in a call, and twirls and
    twins whose fewest rows would upload over forty million values.
  - |
    ``job.save`` waits for a job that no other process could fetch, such as a simulator's, and stores
    its shots. A private job's file is rewritten as its results are read.
  - |
    ``dry_run=True`` sends your job as it would really be sent, with its twirls, folds and flips.
fixes:
  - |
    **A private job could lose its shots** if the download of its probes failed, or another job had
    read them. Its shots are now read last, and written to its file at once.
  - |
    On Braket, other qubits could be calibrated than were measured. Shots from IonQ, IQM and AQT are
    read rightly through ``BackendSamplerV2``, and a job that it fails to submit pays for no probes.
  - |
    A sampler that optimises circuits shrank twins unnoticed. They now keep their gates under an
    exact optimiser. An unknown sampler whose shots show no gate noise, or none that grows with the
    noise factors, gets a warning.
  - |
    Rewritten jobs keep within IBM's limits on input size and broadcasts. Probes start from 0 under
    ``init_qubits=False``. ``cost`` counts the overhead of each part of a large job.
