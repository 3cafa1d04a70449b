import numpy as np
import pytest

import hbisac as hb


@pytest.fixture
def reader(monkeypatch):
    monkeypatch.delenv("HBISAC_CLAIMS", raising=False)


def test_a_true_claim_says_nothing(reader, capsys):
    with hb.claim("One is less than two."):
        assert 1 < 2
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("check", "cause"),
    [(lambda: np.testing.assert_allclose(1, 2), ""), (lambda: [][0], "IndexError")],
)
def test_a_false_claim_leaves_a_reader_a_note(reader, capsys, check, cause):
    with hb.claim("One is two."):
        check()
    out, err = capsys.readouterr()
    assert '"One is two."' in " ".join(out.split()) and cause in out and not err


@pytest.mark.parametrize("check", [lambda: np.testing.assert_allclose(1, 2), lambda: [][0]])
def test_a_false_claim_fails_the_build_by_name(monkeypatch, check):
    monkeypatch.setenv("HBISAC_CLAIMS", "strict")
    with pytest.raises(AssertionError, match="One is two."), hb.claim("One is two."):
        check()


def test_a_claim_can_be_interrupted(reader):
    with pytest.raises(KeyboardInterrupt), hb.claim("This takes long."):
        raise KeyboardInterrupt


def test_a_misspelt_mode_does_not_turn_the_checks_off(monkeypatch):
    monkeypatch.setenv("HBISAC_CLAIMS", "strcit")
    with pytest.raises(hb.InputError, match="strcit"), hb.claim("Anything."):
        pass
