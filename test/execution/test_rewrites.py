"""A rewrite that the package has never seen composes with its own, and is saved and merged."""

from dataclasses import replace

import numpy as np
import pytest
from qiskit.circuit import Parameter
from qiskit_ibm_runtime import SamplerV2

from qiskit_de_mitigation import MitigatedEstimator, MitigatedJob, MitigatedSampler
from qiskit_de_mitigation.rewriting._template import Axis, Reduction

from ..service import Server
from ..storage.released import unmeasured
from .test_job_file import steered, turned


def random_phases(call, drafts):
    """An rz on a qubit that is still 0, with four angles."""

    def rewrite(template):
        circuit = template.circuit.copy_empty_like()
        circuit.rz(Parameter("~last"), 0)
        circuit.compose(template.circuit, inplace=True)
        values = np.repeat(template.values[..., None, :, :], 4, axis=-3)
        phases = np.broadcast_to(np.arange(4.0)[:, None, None], (*values.shape[:-1], 1))
        axis = Axis("phases", 4, Reduction.MEAN)
        return template.with_axis(axis, circuit, np.concatenate([values, phases], axis=-1))

    return [replace(each, templates=tuple(map(rewrite, each.templates))) for each in drafts]


@pytest.mark.parametrize("options", [{}, {"twins": 4}, {"twins": 4, "feed_forward": True}], ids=str)
@pytest.mark.parametrize("kind", [MitigatedSampler, MitigatedEstimator])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_new_rewrite_needs_one_line(kind, options, tmp_path):
    server, is_sampler = Server(), kind is MitigatedSampler
    primitive = kind(SamplerV2(server.backend()), calibration_shots=4096, seed=1, **options)
    primitive._planner.rewrites.append(random_phases)
    if is_sampler:
        job = primitive.run([(turned(), [[0.6], [2.0]]), steered()], shots=2048)
    else:
        job = primitive.run([(unmeasured(turned()), "IIIIZ", [[0.6], [2.0]])], precision=1 / 45)
    job.save(tmp_path / "job.json")
    assert '"name": "phases"' in (tmp_path / "job.json").read_text()
    found = MitigatedJob.load(tmp_path / "job.json", server.service()).result()[0].data
    values = found.c.expectation_values("IZ") if is_sampler else found.evs
    np.testing.assert_allclose(values, np.cos([0.6, 2.0]), atol=0.09)
