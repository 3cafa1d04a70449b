"""A caller's label is drawn as mathematics if it is that, and as plain text if it is not."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text

import hbisac as hb
from hbisac import plots
from tests.support import SENSING

DESIGN = hb.Design(np.ones((8, 1)), np.ones((1, 1)), np.eye(12))
FIGURES = {
    "pattern": lambda label: plots.pattern(SENSING, {label: DESIGN}),
    "prior": lambda label: plots.shade_prior(plt.gca(), SENSING.prior, label=label, strip=True),
    "tradeoff": lambda label: plots.tradeoff(pd.DataFrame({label: [1e-6, 2e-6]}), label),
    "best_split": lambda label: plots.best_split(pd.DataFrame({f"2/{label}": [1e-6, 2e-6]})),
}


@pytest.mark.parametrize("name", FIGURES)
@pytest.mark.parametrize(
    ("label", "held"),
    [
        ("cost $a_$ b", r"cost \$a_\$ b"),
        (r"$\nope$", r"\$\nope\$"),
        ("$x^2$", "$x^2$"),
        ("5 $",) * 2,
    ],
)
def test_a_label_is_drawn(name, label, held):
    FIGURES[name](label)
    plt.gcf().canvas.draw()
    assert any(held in text.get_text() for text in plt.gcf().findobj(Text))
