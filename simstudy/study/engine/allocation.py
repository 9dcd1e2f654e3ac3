"""How many cores a run may use. On a cluster, that is what the scheduler gave the job, and not what the node has."""

import os

import joblib

# Those of SLURM, PBS, Torque, Grid Engine and LSF. The first one that is set counts.
_CORE_VARIABLES = ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "NCPUS", "PBS_NUM_PPN", "NSLOTS", "LSB_DJOB_NUMPROC")


def allocated_cores() -> int | None:
    """Return the number of cores that a scheduler gave this job, or None outside a job."""
    for name in _CORE_VARIABLES:
        value = os.environ.get(name, "").strip()
        if value.isdecimal() and int(value) > 0:
            return int(value)
    return None


def available_cores() -> int:
    """Return the number of cores to use when the key `workers` is not set."""
    on_machine = int(joblib.cpu_count())  # this heeds containers, and the cores that the process is bound to
    return min(on_machine, allocated_cores() or on_machine)
