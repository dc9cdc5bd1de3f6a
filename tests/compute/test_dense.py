"""Dense inverses leave other threads free to run."""

import threading
import time

import numpy as np
import pytest

from hpcepi.compute import dense


@pytest.mark.parametrize("invert", [dense.definite_inverse, dense.inverse_by_rows])
def test_other_threads_run_while_lapack_does(invert):
    """The matrix changes in place, so a thread that runs meanwhile sees one of its corners change before the other."""
    matrix = np.eye(1500) * 4 + 0.001
    expected, seen = np.linalg.inv(matrix), set()
    worker = threading.Thread(target=invert, args=(matrix,))
    worker.start()
    while worker.is_alive():
        seen.add(matrix.diagonal()[::100].tobytes())
        time.sleep(0)
    assert len(seen) > 3  # before, between the two routines, and after
    np.testing.assert_allclose(np.tril(matrix), np.tril(expected), rtol=1e-10)
