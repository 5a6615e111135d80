import pytest

from hoi_jax._core.checks import did_you_mean, require_choice


@pytest.mark.parametrize(
    ("typed", "choices", "meant"),
    [
        ("SERIAL", ["lanes", "serial"], "serial"),
        ("a", ["r", "A", "B"], "A"),
        ("Sigma_b", ["sigma_A", "sigma_B"], "sigma_B"),
        ("Rho", ["RHO", "rho"], "rho"),
        ("weather", ["lanes", "auto"], None),
        ("x", [], None),
    ],
)
def test_the_closest_spelling_is_offered_whatever_its_case(typed, choices, meant):
    assert did_you_mean(typed, choices) == (f" Did you mean {meant!r}?" if meant else "")


def test_a_choice_in_the_wrong_case_is_refused_with_the_right_one():
    with pytest.raises(ValueError, match=r"got 'LANES'\. Did you mean 'lanes'"):
        require_choice("schedule", "LANES", ["auto", "lanes"])
