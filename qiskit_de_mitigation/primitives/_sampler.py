"""The ``MitigatedSampler`` primitive."""

from collections.abc import Iterable, Mapping
from typing import Any

from qiskit import QuantumCircuit
from qiskit.primitives import BaseSamplerV2, SamplerPubLike
from qiskit.primitives.containers.sampler_pub import SamplerPub

from ..execution.planning._cost import Cost, count_cost
from ..execution.planning._planner import Draft
from ..rewriting._template import Template
from ._job import MitigatedJob
from ._primitive import MitigatedPrimitive


class MitigatedSampler(MitigatedPrimitive, BaseSamplerV2):
    """Wrap any SamplerV2, and return its results with readout errors corrected.

    It calibrates the measured qubits through the wrapped sampler, and reuses that calibration
    until it expires or an option that affects readout changes. It is safe to use from several
    threads.

    Args:
        sampler: The sampler that runs the circuits.
        mitigator: A mitigator, or a plugin's name: ``"de"``, ``"inverse"``, ``"least_squares"``.
        calibration: A calibration to use in place of probes. It must cover every measured qubit.
        calibration_shots: Shots for each probe circuit. By default the probes together get twice
            your shots, from 8,192 to 32,768, and are topped up as a loop spends more.
        max_calibration_age: Seconds, or a ``timedelta``, after which to calibrate again. By
            default probes last an hour, and ``calibration`` does not expire.
        twins: How many Clifford twins of each circuit to run, to learn and undo its gate noise
            too. 16 is a good number. They expire as probes do.
        twin_shots: Shots for all the twins of a circuit together. The default is the circuit's.
        noise_factors: Run each circuit, and its twins, at these multiples of its gate noise too,
            and extrapolate to none. They must hold 1, and the others share as many shots as yours.
            With twins they are chosen for each circuit, unless you pass ``(1,)``. Without twins
            they work alone, in dynamic circuits too.
        twirl: With either, share the shots of each circuit among random Pauli twirls of it, which
            turn coherent errors into random ones, which can be undone. ``False`` runs your circuit
            as it is.
        feed_forward: Cancel the misreadings of measurements that control flow reads. It rewrites
            the circuit, and takes some shots more.
        max_circuits: The most circuits that one call may send, counting each row of parameter
            values, the twins and the probes. A call that needs more is an error. Where the provider
            bills each row, the default is about 48, or as many more as the options need.
        seed: Seeds the twins, the evolution, the rounding and the order of the shots.
        executor: Corrects the parts of large batches. Results equal the serial ones.

    Attributes:
        sampler: The wrapped sampler.
        options: Its options, which apply to the probes and twins too.
    """

    def run(
        self, pubs: Iterable[SamplerPubLike], *, shots: int | None = None, **run_options: Any
    ) -> MitigatedJob:
        """Submit the pubs and all that their correction needs, without waiting for any of it.

        Args:
            pubs: What the wrapped sampler takes: circuits, or tuples with parameters and shots.
            shots: Shots for each pub that names none.
            run_options: Passed on to the wrapped sampler's ``run``.

        Raises:
            ValueError: Before any shot is spent, if the backend cannot run the pubs, the sampler
                does not return bits, or the given calibration does not fit.
        """
        with self._planner.lock:
            return self._submit(self._plan(pubs, shots, run_options))

    def cost(
        self, pubs: Iterable[SamplerPubLike], *, shots: int | None = None, **run_options: Any
    ) -> Cost:
        """What :meth:`run` would spend now, with the same arguments and checks. It submits nothing.

        Returns:
            ``extra_shots`` beyond your own, the ``jobs`` and ``circuits`` with yours, and an
            estimate of the ``qpu_seconds`` of them all, or ``None`` if the backend allows none.
        """
        with self._planner.lock:
            return count_cost(self._plan(pubs, shots, run_options))

    def _plan(
        self, pubs: Iterable[SamplerPubLike], shots: int | None, run_options: Mapping[str, Any]
    ) -> Draft:
        if isinstance(pubs, QuantumCircuit):
            raise ValueError("pubs must be a list. Wrap a single circuit as [circuit].")
        given = [SamplerPub.coerce(pub, shots) for pub in pubs]
        device = self._planner.inspect(run_options)
        templates = [Template.from_pub(pub, device.shots_of(pub), n) for n, pub in enumerate(given)]
        return self._planner.plan(device, templates, shots)
