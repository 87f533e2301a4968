import pytest


@pytest.fixture
def hybrids_allowed(monkeypatch):
    monkeypatch.setattr("ftcdft.xc.functionals._refuse_hybrids", lambda functional: None, raising=False)
