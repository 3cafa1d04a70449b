"""Bad input gets an error that names the argument, the value and the mend."""

import ast
import pickle
from pathlib import Path

import numpy as np
import pytest

import hbisac as hb
from hbisac.model import checks
from hbisac.paper.digital import digital_stage
from tests.support import ARRAYS, NARROWBAND, OFDM, SENSING

H, V, W = ARRAYS["narrowband"], ARRAYS["v_rf"], ARRAYS["w_partial"]
DESIGN = hb.Design(V, ARRAYS["v_bb"], W)
HARDWARE = hb.Hardware(3, 6)
TX, USER, WIDE = hb.ULA(8), hb.ULA(6), hb.ULA(2048)
Mixture, multi_tap = hb.GaussianMixture, hb.channels.multi_tap

# Each call, under a pattern that its message must match.
MISTAKES = {
    r"means.*30.*45.*degrees\?": lambda: Mixture([30, 45], [1e-2, 1e-2], [0.5, 0.5]),
    r"weights.*0\.9.*Divide": lambda: Mixture([0, 1], [1e-2, 1e-2], [0.5, 0.4]),
    r"weights.*-0\.5.*negative": lambda: Mixture([0, 1], [1e-2, 1e-2], [1.5, -0.5]),
    r"variances.*0\.0.*positive": lambda: Mixture([0], [0], [1]),
    r"lengths 2, 1 and 1": lambda: Mixture([0, 1], [1e-2], [1]),
    r"1\.5.*behind the array": lambda: Mixture([1.5], [0.04], [1]),
    r"variances.*25.*degrees²": lambda: Mixture([0], [25], [1]),
    r"means.*NaN": lambda: Mixture([np.nan], [1e-2], [1]),
    r"means.*real numbers": lambda: Mixture([1j], [1e-2], [1]),
    r"means is empty": lambda: Mixture([], [], []),
    r"size=-1": lambda: SENSING.prior.sample(-1),
    r"antennas=0": lambda: hb.ULA(0),
    r"antennas=2\.5.*whole": lambda: hb.ULA(2.5),
    r"antennas=True": lambda: hb.ULA(True),
    r"antennas='8'": lambda: hb.ULA("8"),
    r"antennas=100000.*limit": lambda: hb.ULA(100_000),
    r"spacing=62\.5.*wavelength": lambda: hb.ULA(8, 62.5),
    r"comm_noise=-90.*dBm\?": lambda: SENSING.replace(comm_noise=-90),
    r"sensing_noise=-90.*dBm\?": lambda: SENSING.replace(sensing_noise=-90),
    r"echo_gain=-117.*dB\?": lambda: SENSING.replace(echo_gain=-117),
    r"power=0 .*positive": lambda: SENSING.replace(power=0),
    r"power=nan": lambda: SENSING.replace(power=np.nan),
    r"symbols=0": lambda: SENSING.replace(symbols=0),
    r"tx=8.*hb\.ULA": lambda: SENSING.replace(tx=8),
    r"prior=None": lambda: SENSING.replace(prior=None),
    r"channel.*\(8, 6\).*transposed": lambda: SENSING.replace(channel=H.T),
    r"channel.*\(6, 5\).*8 transmit": lambda: SENSING.replace(channel=H[:, :5]),
    r"channel.*\(8,\).*one row": lambda: SENSING.replace(channel=H[0]),
    r"channel.*NaN.*\(0, 2\)": lambda: SENSING.replace(channel=[[1, 1, np.nan, *[1] * 5]]),
    r"channel.*unequal": lambda: SENSING.replace(channel=[[1, 2], [3]]),
    r"channel='h\.mat'": lambda: SENSING.replace(channel="h.mat"),
    r"tx_chains=0": lambda: hb.Hardware(0),
    r"receiver='DFT'.*'dft'": lambda: hb.Hardware(receiver="DFT"),
    r"phase_bits=0": lambda: hb.Hardware(phase_bits=0),
    r"rx_chains=5.*12.*1, 2, 3, 4, 6, 12": lambda: hb.optimize(SENSING, hb.Hardware(2, 5)),
    r"tx_chains=9.*8 antennas": lambda: hb.optimize(SENSING, hb.Hardware(9, 6)),
    r"rx_chains=13.*12 antennas": lambda: hb.optimize(SENSING, hb.Hardware(2, 13, "dft")),
    r"min_rate=4\.5.*channel is None": lambda: hb.optimize(SENSING, HARDWARE, min_rate=4.5),
    r"min_rate=-1": lambda: hb.optimize(NARROWBAND, HARDWARE, min_rate=-1),
    r"min_rate=nan": lambda: hb.optimize(NARROWBAND, HARDWARE, min_rate=np.nan),
    r"method='best'.*'alternating'": lambda: hb.optimize(SENSING, HARDWARE, method="best"),
    r"seed=-1": lambda: hb.optimize(SENSING, HARDWARE, seed=-1),
    r"scenario=Hardware": lambda: hb.optimize(HARDWARE, SENSING),
    r"max_rate.*channel is None": lambda: hb.max_rate(SENSING, HARDWARE),
    r"shapes.*same F": lambda: hb.Design(V, np.ones((2, 2)), W),
    r"w_rf.*NaN": lambda: DESIGN.replace(w_rf=W * np.nan),
    r"w_rf.*\(6, 12\).*transposed": lambda: hb.pcrb(SENSING, DESIGN.replace(w_rf=W.T)),
    r"v_bb.*16 sub-carriers": lambda: hb.rate(OFDM, DESIGN),
    r"design=None.*result\.design": lambda: hb.pcrb(SENSING, None),
    r"theta.*NaN": lambda: hb.received_power(SENSING, DESIGN, [np.nan]),
    r"streams=-1": lambda: hb.capacity(NARROWBAND, -1),
    r"scenario=array": lambda: hb.capacity(H),
    r"angle=20.*degrees\?": lambda: hb.channels.line_of_sight(TX, USER, 20, 1.0),
    r"factor=-8.*dB\?": lambda: hb.channels.rician(TX, USER, 0.3, 1.0, -8),
    r"gain=-100.*dB\?": lambda: hb.channels.multi_tap(TX, USER, -100, 4, 16),
    r"^taps=16.*tx.antennas \(2,048\).*most 8\.": lambda: multi_tap(WIDE, WIDE, 1, 16, 1),
    r"^carriers=16.*tx.antennas \(2,048\).*most 8\.": lambda: multi_tap(WIDE, WIDE, 1, 1, 16),
    r"^carriers=65536.*taps \(1,024\).*most 32768": lambda: multi_tap(TX, USER, 1, 1024, 2**16),
    r"v_rf is all zero": lambda: digital_stage(SENSING, 0 * V, W),
    r"v_rf=None": lambda: digital_stage(SENSING, None, W),
    r"v_rf.*column": lambda: digital_stage(SENSING, V[:, 0], W),
}


@pytest.mark.parametrize("pattern", MISTAKES)
def test_the_message_names_the_mistake(pattern):
    with pytest.raises(hb.InputError, match=pattern) as caught:
        MISTAKES[pattern]()
    assert isinstance(caught.value, ValueError)


@pytest.mark.parametrize(("target", "words"), [(7, "provably"), (5.5, "was not reached")])
def test_an_infeasible_rate_keeps_its_verdict_through_pickling(target, words):
    error = pickle.loads(pickle.dumps(hb.InfeasibleRateError(target, 5.25, 6.0)))
    assert (error.min_rate, error.max_rate, error.provable) == (target, 5.25, target > 6)
    assert words in str(error)
    assert "5.25" in str(error)


def test_the_package_guards_nothing_with_assert():
    files = list(Path(hb.__file__).parent.rglob("*.py"))
    assert files
    for path in files:
        nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        assert not any(isinstance(node, ast.Assert) for node in nodes), path


def test_the_advice_of_a_limit_on_a_product_is_the_largest_value_that_passes():
    checks.product("it", {"a": 2, "b": 50}, 100)
    with pytest.raises(hb.InputError, match=r"^a=2 .*Lower a to at most 1\."):
        checks.product("it", {"a": 2, "b": 51}, 100)
    with pytest.raises(hb.InputError, match=r"^b=101 .*Lower b to at most 50\."):
        checks.product("it", {"a": 2, "b": 101}, 100)


def test_an_snr_that_would_overflow_is_refused():
    with pytest.raises(hb.InputError, match="past the limit of 250 dB"):
        hb.presets.sensing().replace(channel=np.full((2, 8), 1e200))


def test_a_dead_channel_has_rate_zero_exactly():
    dead = hb.presets.sensing().replace(channel=np.zeros((2, 8)))
    assert hb.max_rate(dead, hb.Hardware(3, 6)) == 0
