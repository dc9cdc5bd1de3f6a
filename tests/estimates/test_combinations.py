"""Any questions together, under any model, give the statistics of the samples that were kept."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import assert_errors, graphs, models, sample


def assert_mean(result, name, values):
    values = np.ma.masked_invalid(values)
    error = values.std(axis=0, ddof=1) / np.ma.sqrt(values.count(axis=0))
    np.testing.assert_allclose(result[name], values.mean(axis=0).filled(np.inf), atol=1e-9, err_msg=name)
    if f"{name}_se" in result:
        assert_errors(result, name, error.filled(np.nan))


def measured(times, labels, people):
    """From times (sample, source, person), what each variable is the mean of. Fractions are of `people`."""
    needed = [-(-people // 2) - 1, people - 1]
    return {
        "mict": np.where(np.isfinite(times), times, 0).max(axis=2),
        "reach": np.isfinite(times).sum(axis=2),
        "time_to_targets": times[..., np.isin(labels, ["0", "1"])].max(axis=2),
        "time_to_fraction": np.sort(times)[..., needed],
    }


@pytest.mark.slow
@settings(max_examples=80)
@given(graphs(st.integers(4, 9)), models(), st.booleans(), st.booleans(), st.sampled_from([None, [2], [2, 3]]))
def test_questions_in_combination(graph, model, matrix, from_a_set, without):
    options = model(graph) | {"targets": [0, 1], "fractions": [0.5, 1], "samples": 33, "keep_samples": True}
    options |= {"matrix": matrix, "infected": [0, 1] if from_a_set else None}
    result = sample(graph, without=without, **options)
    times = result.sample_times.values
    after = measured(times, result.target.values, len(result.target)) | ({"mit": times} if matrix else {})
    for name, values in after.items():
        assert_mean(result, name, values)
    assert_mean(result, "p_fraction", np.isfinite(after["time_to_fraction"]))
    if without:
        whole = sample(graph, **options).sample_times.sel(source=result.source)
        before = measured(whole.values, whole.target.values, len(result.target)) | {
            "mit": whole.sel(target=result.target).values
        }
        for name, values in after.items():
            with np.errstate(invalid="ignore"):
                assert_mean(result, f"{name}_change", values - before[name])
