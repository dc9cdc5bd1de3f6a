import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hpcepi.report.common.text import with_error


@given(st.floats(-1e6, 1e6), st.floats(1e-6, 1e4))
def test_numbers_are_rounded_to_their_errors(value, error):
    shown, margin = with_error(value, error).split(" ± ")
    assert abs(float(shown) - value) <= 0.26 * error and float(margin) == pytest.approx(error, rel=0.26)
    assert re.fullmatch(r"[1-9]|1\d", margin.replace(".", "").strip("0"))
    assert with_error(0.14143, 0.00093) == "0.1414 ± 0.0009" and with_error(9028, 23) == "9030 ± 20"
