from collections import Counter

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from qiskit_mpo.runtime._tally import Spelling
from qiskit_mpo.runtime.machine import container_headroom

seeds = st.integers(0, 2**32)


@given(seeds)
def test_spelling(seed):
    rng = np.random.default_rng(seed)
    rows = rng.integers(2**64, size=(9, 2), dtype=np.uint64)[rng.integers(9, size=40)]
    low = int(rng.integers(1, 128))
    bits = [f"{high:064b}{rest:064b}" for rest, high in rows.tolist()]
    truth = [f"{text[:-low]} {text[-low:]}" for text in bits]
    assert Spelling([low, 128 - low]).strings(rows) == truth
    assert Spelling([low, 128 - low]).count_into({}, rows) == Counter(truth)


def test_container_limits(tmp_path):
    group = tmp_path / "outer" / "inner"
    group.mkdir(parents=True)
    for folder, limit in (group, "max"), (group.parent, "1000"):
        (folder / "memory.max").write_text(limit)
        (folder / "memory.current").write_text("700")
        (folder / "memory.stat").write_text("anon 500\ninactive_file 150\nactive_file 50\n")
    assert container_headroom(tmp_path, "0::/outer/inner\n") == 500
    assert container_headroom(tmp_path, "0::/\n") == float("inf")
