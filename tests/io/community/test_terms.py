import subprocess
import sys

import numpy as np
import pytest

import hoi_jax as hoi

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory as Linux gives it")
@pytest.mark.slow
def test_a_thousand_species_with_100_000_triples_simulate_in_under_1_gb(save):
    rng = np.random.default_rng(0)
    triples = np.stack(np.unravel_index(rng.choice(10**9, 10**5, replace=False), [1000] * 3), 1)
    values = rng.normal(0, 0.005, len(triples))
    lines = ["affected,by,by2,value", *(f"s{i},s{i},,-1" for i in range(1000))]
    lines += [f"s{i},s{j},s{k},{v}" for (i, j, k), v in zip(triples, values, strict=True)]
    file = save("\n".join(lines))
    script = (
        "import sys, numpy, hoi_jax as hoi\n"
        "numpy.save(sys.argv[1], hoi.simulate(hoi.read_community(sys.argv[1], 1)).x)\n"
        "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    )
    done = subprocess.run([sys.executable, "-c", script, file], capture_output=True, check=True)
    x = np.load(f"{file}.npy")
    growth = 1 - x + np.bincount(triples[:, 0], values * x[triples[:, 1]] * x[triples[:, 2]])
    assert np.abs(growth).max() < 1e-4
    assert 1024 * int(done.stdout) < 1e9


def test_terms_as_r_spells_them(save):
    rows = ["a,(Intercept),2", "a,a,-1", "a,O157:H7,-0.4", "a,a:b,0.1", "a,I(b^2),0.3"]
    rows += ["b,(Intercept),1", "b,b,-2", "O157:H7,(Intercept),3", "O157:H7,O157:H7,-1"]
    model = hoi.read_community(save("\n".join(["focal,term,estimate", *rows])))
    assert (model.species, model.r.tolist()) == (("a", "b", "O157:H7"), [2, 1, 3])
    assert model.A.tolist() == [[-1, 0, -0.4], [0, -2, 0], [0, 0, -1]]
    assert model.B.indices.tolist() == [[0, 0, 1], [0, 1, 1]]
    assert model.B.values.tolist() == [0.1, 0.3]
