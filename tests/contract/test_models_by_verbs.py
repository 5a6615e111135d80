"""Every model by every verb.

Each pair of a model and a kernel takes seconds to compile, so by default only `SELECTION` runs,
which has every model, every verb and every check. `pytest tests/contract --full-contract` runs
the whole product.
"""

import functools
import itertools

import numpy as np
import pytest

import hoi_jax as hoi
from tests.contract.communities import MODELS, VERBS, WRAPPERS, ask

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

LANES = hoi.Engine(schedule="lanes", lanes=2, chunk_size=4)
TOURNAMENTS = {"Tournament", "random_tournament"}
ON_SIMPLEX = {"Replicator", "random_replicator", *TOURNAMENTS}
MATRICES = {"random_community_matrix"}

# The verbs, the models that they refuse, and how. Every other pair must work.
REFUSALS = [
    ({"birth_death"}, set(MODELS) - TOURNAMENTS, TypeError, "needs a hoi.Tournament"),
    ({"spectrum"}, set(MODELS) - MATRICES, TypeError, r"use hoi\.equilibrium"),
    ({"critical_strength"}, TOURNAMENTS, ValueError, "Tournament has no critical strength"),
    ({"critical_strength"}, MATRICES, ValueError, r"use hoi\.spectrum"),
    ({"subsets", "remove_species", "add_species"}, {"Immigration"}, ValueError, "stays absent"),
]
REFUSED = {
    (model, verb): (error, message)
    for verbs, models, error, message in REFUSALS
    for verb, model in itertools.product(verbs, models)
}
# What a wrapper refuses although the model inside does not.
REFUSED_IF_WRAPPED = {
    ("no_immigrants", "remove_species"): (ValueError, "stays absent"),
    ("no_immigrants", "add_species"): (ValueError, "stays absent"),
    ("no_immigrants", "spectrum"): (TypeError, r"use hoi\.equilibrium"),
    ("no_higher_orders", "spectrum"): (TypeError, r"use hoi\.equilibrium"),
    ("no_higher_orders", "birth_death"): (TypeError, "needs a hoi.Tournament"),
}

RUNS = ["simulate", "coexistence", "end_states", "remove_species", "add_species"]
ROOTS = ["equilibrium", "subsets"]
SELECTION = [
    ("members", MODELS, ["effective_matrix", "spectrum"]),
    ("members", ["random_lotka_volterra", "Subclass"], [*RUNS, *ROOTS]),
    ("members", ["random_lotka_volterra"], ["critical_strength"]),
    ("members", ["pairwise", "random_models"], [*RUNS, *ROOTS]),
    ("members", ["random_tournament"], ["equilibrium", "birth_death"]),
    ("lanes", ["random_lotka_volterra"], [*RUNS, *ROOTS]),
    ("Wrapper", ["random_tournament"], ["equilibrium", "birth_death"]),
    ("no_immigrants", ["random_lotka_volterra"], [*RUNS, *ROOTS]),
    ("no_higher_orders", ["Replicator", "PlainModule"], ["effective_matrix"]),
]


def pytest_generate_tests(metafunc):
    if "check" not in metafunc.fixturenames:
        return
    checks = ["members", "lanes", *WRAPPERS]
    chosen = SELECTION
    if metafunc.config.getoption("--full-contract"):
        chosen = [(check, MODELS, VERBS) for check in checks]
    cases = [
        (check, model, verb)
        for check, models, verbs in chosen
        for model, verb in itertools.product(models, verbs)
        if applies(check, model, verb)
    ]
    metafunc.parametrize(("check", "model", "verb"), cases)


def applies(check, model, verb):
    if check == "no_immigrants" and model in ON_SIMPLEX:
        return False
    # Under `random_higher_order` it is the added terms that are scaled, which is another question.
    return (model, verb) not in REFUSED and (check, verb) != (
        "no_higher_orders",
        "critical_strength",
    )


@functools.cache
def answer_for_member(model, verb, index):
    return ask(verb, MODELS[model][index])


def assert_same(found, expected, row=()):
    for name, value in expected.items():
        own = np.asarray(found[name])[row]
        if name == "eigenvalues":  # rounding decides the order within a conjugate pair
            own, value = (np.stack([z.real, np.abs(z.imag)]) for z in (own, value))
        assert own.shape == np.shape(value), name
        np.testing.assert_allclose(own, value, rtol=1e-6, atol=1e-9, err_msg=name)


def test_the_contract(check, model, verb):
    communities = MODELS[model]
    if check in WRAPPERS:
        wrapped = WRAPPERS[check](communities[1])
        if refusal := REFUSED_IF_WRAPPED.get((check, verb)):
            with pytest.raises(refusal[0], match=refusal[1]):
                ask(verb, wrapped)
        else:
            assert_same(ask(verb, wrapped), answer_for_member(model, verb, 1))
        return
    engine = LANES if check == "lanes" else None
    if verb == "subsets":  # of one community
        assert_same(ask(verb, communities[1:][0], engine), answer_for_member(model, verb, 1))
        return
    for whole in (communities, communities[:], list(communities)):
        found = ask(verb, whole, engine)
        assert not np.isin(found.get("status", 0), [hoi.Status.FAILED, hoi.Status.DIVERGED]).any()
        # A stochastic run's random numbers go by its place in the batch.
        for index in range(1 if verb == "birth_death" else 2):
            assert_same(found, answer_for_member(model, verb, index), index)


@pytest.mark.parametrize(("model", "verb"), sorted(REFUSED))
def test_a_refusal_is_deliberate_and_survives_wrapping(model, verb):
    (error, message), member = REFUSED[model, verb], MODELS[model][0]
    cases = [member, WRAPPERS["Wrapper"](member)]
    for communities in cases if verb == "subsets" else [*cases, MODELS[model], [member, member]]:
        with pytest.raises(error, match=message):
            ask(verb, communities)


@pytest.mark.parametrize("model", MODELS)
def test_subsets_refuses_a_batch(model):
    with pytest.raises(ValueError, match="one member at a time"):
        hoi.subsets(MODELS[model])


@pytest.mark.parametrize("model", sorted(ON_SIMPLEX))
def test_frequencies_take_no_immigrants(model):
    with pytest.raises(ValueError, match="must sum to 1"):
        hoi.Immigration(MODELS[model][0], 0)


def test_no_model_ensemble_or_verb_is_left_out():
    public = {name: getattr(hoi, name) for name in hoi.__all__}
    classes = {n for n, c in public.items() if isinstance(c, type) and issubclass(c, hoi.Model)}
    assert classes - {"Model"} | {n for n in public if n.startswith("random_")} <= set(MODELS)
    assert {verb for _, _, verbs in SELECTION for verb in verbs} == set(VERBS)
