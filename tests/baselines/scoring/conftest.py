import pytest

from baselines.scoring import _advantage


@pytest.fixture
def patches(monkeypatch):
    """Scores from the first step by the polynomials, which all tests of a problem then share."""
    monkeypatch.setattr(_advantage, "_FITTING", 0)


def pytest_itemcollected(item):
    """Most tests here play few episodes on purpose. Those of that warning look for it."""
    item.add_marker(pytest.mark.filterwarnings("ignore:the error bar"))
