"""A private job finishes from its file, whichever download fails and however often it is run."""

import multiprocessing
import sys

from qiskit_de_mitigation import MitigatedJob

from ..execution.circuits import mitigated, turned
from ..execution.test_job_file import summary
from ..execution.test_private_jobs import PRIVATE
from ..execution.test_safety import lost
from ..service import Server


def finish(path, jobs, faults):
    """Tomorrow's script. Returns the server's jobs as it leaves them, and its result or error."""
    server = Server()
    server.jobs, server.faults = jobs, faults
    try:
        outcome = summary(MitigatedJob.load(path, server.service()).result())
    except Exception as error:
        outcome = str(error)
    return server.jobs, outcome


def fresh_process(*arguments):
    """One that has imported the package, where the system allows, and done nothing else."""
    context = multiprocessing.get_context("spawn" if sys.platform == "win32" else "forkserver")
    context.set_forkserver_preload([__name__])
    with context.Pool(1) as pool:
        return pool.apply(finish, arguments)


def test_each_download_may_fail_in_turn_each_time_in_a_fresh_process(tmp_path):
    path, server = tmp_path / "job.json", Server(gate_error=0.05)
    sampler = mitigated(server, PRIVATE, twins=4, twirl=False, calibration_shots=256)
    live = sampler.run([turned(0.7)], shots=1000)
    live.save(path)
    for job in server.jobs:
        job.answer = server._executed(job)
    jobs = server.jobs
    for number in 1, 2, 0:
        jobs, message = fresh_process(path, jobs, {("job_results", number): lost()})
        assert "connection was lost" in message
        assert jobs[0].downloads == 0
    jobs, result = fresh_process(path, jobs, {})
    assert result == summary(MitigatedJob.load(path, None).result()) == summary(live.result())
    assert [job.downloads for job in jobs] == [1, 1, 1]
