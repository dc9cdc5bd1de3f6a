import pytest

from hpcepi.analyses.sampling import SamplingJob


@pytest.fixture
def drawn(monkeypatch):
    """Return a list that collects the samples that are drawn from here on."""
    samples, sample = [], SamplingJob.sample

    def recording(*arguments, **keywords):
        samples.extend(keywords["samples"])
        sample(*arguments, **keywords)

    monkeypatch.setattr(SamplingJob, "sample", recording)
    return samples
