"""The CUDA kernels, run on the CPU in every width of lane, have no bad access and no race."""

import networkx as nx
import pytest
from support import assert_same_bits, hanging_blocks, links_of, sample

from tests.gpu import test_gpu_bicomponents
from tests.gpu.test_gpu_kernels import KERNELS, compare


@pytest.mark.parametrize("sanitizer", ["address,undefined", "thread"])
def test_clean_under_sanitizers(emulate, install, sanitizer):
    cupy, asked = install(emulate(sanitizer=sanitizer)), {"samples": 3, "keep_samples": True, "curve": 9}
    assert_same_bits(sample("paw", device="gpu", **asked), sample("paw", device="cpu", **asked))  # with the self-test
    compare(cupy, links_of(nx.gnm_random_graph(260, 400, seed=1), 0.5), range(2), below_degree=6)
    for directed in False, True:
        test_gpu_bicomponents.compare(cupy, links_of(hanging_blocks(directed, leaves=20), 0.05), range(2))
    assert {(name, bits) for name in KERNELS for bits in (8, 16, 32)} < set(cupy.launches)
