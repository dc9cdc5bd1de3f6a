"""The campaigns use the fixtures of the tests."""

from tests.conftest import (  # noqa: F401
    _restore_the_environment,
    _slurm_cluster,
    _work_in_a_scratch_folder,
    mpiexec,
    networks,
    pytest_configure,
    slurm,
    studies,
)
from tests.gpu.conftest import emulate, install  # noqa: F401
from tests.runtime.conftest import expected, witness  # noqa: F401
from tests.runtime.test_sites import wrap  # noqa: F401
