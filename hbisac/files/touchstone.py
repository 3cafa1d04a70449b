"""Touchstone, in which network analysers and field solvers save S-parameters, through scikit-rf."""

import io
import re
from pathlib import Path

from hbisac._util.optional import needing
from hbisac.errors import InputError
from hbisac.files.tree import Block

SUFFIX = re.compile(r"\.[ghsyz]\d+p", re.IGNORECASE)
OPENING = re.compile(r"(\[version\])|#\s*[kmg]?hz\s+[ghsyz]\s+(db|ma|ri)\b", re.IGNORECASE)
NOISE_COLUMNS = 5


def read(path: Path, lines: list[str]) -> Block | None:
    """The S-parameters as (frequency, port out, port in), or None if the text is something else."""
    bare = [line for line in (line.partition("!")[0].strip() for line in lines) if line]
    opening = OPENING.match(bare[0]) if bare else None
    if not SUFFIX.fullmatch(path.suffix):
        if not opening:
            return None
        if not opening[1]:
            raise InputError(
                f"{path} is a Touchstone file, in which only the name gives the number of ports. "
                "End the name in .s2p for two ports, .s4p for four, and so on."
            )
    with needing("scikit-rf", "Reading a Touchstone file"):
        from skrf.io import Touchstone  # not Network, which first tries to unpickle the file

    text = re.sub(r"(?<=\d),(?=\d)", ".", "\n".join(bare))
    if re.search(r"(?i)\[matrix format\]\s*(upper|lower)", text):
        text = text.replace("21_12", "12_21")  # scikit-rf would mirror the triangle that is empty
    stream = io.StringIO(text)
    stream.name = path.name
    file = Touchstone(stream)
    if file.parameter in "ghy" and file.version == "1.0":  # scikit-rf scales these as it does Z
        raise InputError(
            f"{path} holds {file.parameter.upper()}-parameters. Export it again as S-parameters."
        )
    # In a two-port file, a frequency that falls is taken for the start of the noise parameters.
    if file.noise is not None and file.noise.shape[1] != NOISE_COLUMNS:
        raise InputError(f"The frequencies of {path} do not rise throughout. Sort its lines.")
    if not len(file.s) or len(file.s) < (file.frequency_nb or 0):
        raise EOFError(f"it ends after {len(file.s)} frequencies")
    return Block(file.s.shape, True, file.s.__getitem__, axes=("carrier", "rx", "tx"))
