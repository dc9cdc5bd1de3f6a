import pytest
from stored_runs import unpack

import hpcepi


def test_a_stored_fit_is_drawn_over_its_prior():
    """The prior of R0 is uniform from 0.2 to 1.2."""
    prior, _ = hpcepi.figures(unpack("fit", 3))["posterior"].axes[0].patches
    shares, edges, _ = prior.get_data()
    assert (edges[0], edges[-1]) == pytest.approx((0.2, 1.2), abs=0.01)
    assert shares == pytest.approx(1 / len(shares), abs=0.005)


def test_a_notebook_can_show_a_figure():
    assert hpcepi.figures(unpack("fit", 3))["posterior"]._repr_png_().startswith(b"\x89PNG")
