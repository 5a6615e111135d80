from types import SimpleNamespace

import numpy as np

import hoi_jax as hoi


def test_a_sample_under_the_detection_limit_is_not_drawn_as_a_measurement():
    x, times = np.array([[[9.0, 0], [0, 0], [7, 0]]]), np.arange(3.0)
    result = SimpleNamespace(
        species=("a", "absent"),
        treatments=("jar",),
        errors="log",
        detection_limit=np.array([4.0, 4.0]),
        held_out=None,
        t0=[0],
        times=times,
        sampled=[times],
        observed=x,
        predicted=x,
        trajectory=x,
    )
    ax = hoi.plots.fit(result)
    points = [line.get_ydata() for line in ax.lines if line.get_linestyle() == "None"]
    assert [y[np.isfinite(y)].tolist() for y in points if np.isfinite(y).any()] == [[9, 7], [4]]
    assert "not detected" in [text.get_text() for text in ax.get_legend().get_texts()]
