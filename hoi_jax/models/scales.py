"""A community's own scales of abundance and time, of which every default is a multiple.

They are found from `growth` alone, so they change with the units exactly as the community does.

- A species' typical abundance is its carrying capacity: the stable equilibrium that it has alone.
- One without that, such as a predator, takes the abundance at which it first lowers the growth
  rate of some species, itself included, by that species' typical rate. If it harms none, any
  effect of that size will do.
- A species' typical rate is the size of its growth rate when rare and alone, unless that is
  negligible beside its interactions.
"""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

if TYPE_CHECKING:
    from .contract import Model

Vector = Float[Array, " n"]

# The papers' own values, at rates and abundances of 1: Gibbs et al.'s extinction threshold,
# and Bairey et al.'s threshold and horizon for frequencies.
EXTINCT_SHARE, EXTINCT_SHARE_ON_SIMPLEX, HORIZON = 1e-14, 1e-5, 1e4

STATED_SCALES = (
    "typical_abundance",
    "typical_rate",
    "default_start",
    "extinct_below",
    "default_t_max",
)

# A typical rate is at least this share of the largest effect that one species has on it.
_LEAST_RATE = 0.01
# A species whose own growth is below this share of what others give it lives on them.
_NEGLIGIBLE_GROWTH = 1e-6
_MOST_SPECIES_AT_ONCE = 64  # beyond this, memory matters more than the speed of `vmap`
_MOST_ITERATIONS = 200
_WIDENING = 1.3  # each stride in log abundance over the last: 16 of them cross 60 decades
_LONGEST_TANGENT = 8.0  # as a factor on the abundance
_HARMS, _AFFECTS, _GIVEN_UP = range(3)


class Scales(NamedTuple):
    """The scales and default settings of one community, or of a batch."""

    abundance: Float[Array, "*batch n"]
    rate: Float[Array, "*batch n"]
    start: Float[Array, "*batch n"]
    extinct_below: Float[Array, "*batch n"]
    t_max: Float[Array, "*batch"]


def estimate_scales(model: "Model", near: Vector | None = None) -> Scales:
    """The scales that `model` states, and estimates of the others.

    A species that affects nothing takes its abundance in `near`, or else 1.
    """
    n = model.n_species
    abundance, rate = stated_scale(model, "typical_abundance"), stated_scale(model, "typical_rate")
    start, threshold = stated_scale(model, "default_start"), stated_scale(model, "extinct_below")
    if model.on_simplex:
        abundance = jnp.full(n, 1 / n) if abundance is None else abundance
        rate = _rates_on_simplex(model) if rate is None else rate
    elif abundance is None or rate is None:
        fallback = jnp.ones(n)
        for guess in (start, near):
            fallback = fallback if guess is None else jnp.where(guess > 0, guess, fallback)
        abundance, rate, unlimited = _abundances_and_rates(model, abundance, rate, fallback)
        # For a prey and its predator, the typical abundances are the centre of their cycles.
        start = jnp.where(unlimited, abundance / 2, abundance) if start is None else start
    share = EXTINCT_SHARE_ON_SIMPLEX if model.on_simplex else EXTINCT_SHARE
    t_max = stated_scale(model, "default_t_max")
    return Scales(
        abundance=abundance,
        rate=rate,
        start=abundance if start is None else start,
        extinct_below=share * abundance if threshold is None else threshold,
        # Frequencies change N times more slowly than fitness, whose unit Bairey et al. use.
        t_max=HORIZON / (rate.min() * n**model.on_simplex) if t_max is None else t_max.max(),
    )


def along_axes(
    function: Callable[[Vector], Vector], base: Vector, x: Vector
) -> Float[Array, "n n"]:
    """In row j, `function` at `base` with species j moved to x[j]."""
    species = jnp.arange(len(x))

    def moved(j: Array) -> Vector:
        return function(jnp.where(species == j, x, base))

    return jax.vmap(moved)(species) if len(x) <= _MOST_SPECIES_AT_ONCE else lax.map(moved, species)


def stated_scale(model: "Model", name: str) -> Vector | None:
    """The model's own value for one of `STATED_SCALES`, if it gives one."""
    value = getattr(model, name, None)
    if (value := value() if callable(value) else value) is None:
        return None
    value = jnp.asarray(value, float)
    if value.shape not in {(), (model.n_species,)}:
        raise ValueError(
            f"{name} must be one number, or one for each of the {model.n_species} species; got "
            f"shape {value.shape}"
        )
    return jnp.broadcast_to(value, model.n_species)


def _rates_on_simplex(model: "Model") -> Vector:
    """The size of the growth rates at equal frequencies, or of their change as the run sets off."""
    n = model.n_species
    centre = jnp.full(n, 1 / n)
    growth = model.growth(centre)
    size = jnp.sqrt(jnp.mean(growth**2))
    heading = jnp.where(size > 0, growth, jnp.cos(jnp.arange(n)))
    heading -= heading.mean()
    heading /= jnp.sqrt(jnp.mean(heading**2))
    change = jax.jvp(model.growth, (centre,), (centre * heading,))[1]
    rate = jnp.fmax(size, jnp.std(change))
    # Where self-regulation sets the pace it is the unit, as it is in Bairey et al.'s ensembles.
    own = model.intrinsic_rate_sizes().mean()
    rate = jnp.where((rate > own / 2) & (rate < 2 * own), own, rate)
    return jnp.full(n, jnp.where(_is_positive(rate), rate, 1 / n))


class _Estimate(NamedTuple):
    abundance: Vector  # NaN until it is found
    rate: Vector
    criterion: Int[Array, ""]
    changed: Bool[Array, ""]


def _abundances_and_rates(
    model: "Model", abundance: Vector | None, rate: Vector | None, fallback: Vector
) -> tuple[Vector, Vector, Bool[Array, " n"]]:
    """Start from the species that live alone, and go on to those that affect them.

    Also says which species grow without limit when alone.
    """
    intrinsic = model.intrinsic_rate_sizes()
    capacity, unlimited = (
        _carrying_capacities(model) if abundance is None else (abundance, abundance < 0)
    )

    def extend(estimate: _Estimate) -> _Estimate:
        known = ~jnp.isnan(estimate.abundance)
        base = jnp.where(known, estimate.abundance, 0)
        jacobian = jnp.nan_to_num(model.jacobian(base), posinf=0, neginf=0)
        largest = jnp.abs(jacobian * base).max(axis=1)
        rates = jnp.where(
            _is_positive(intrinsic), jnp.maximum(intrinsic, _LEAST_RATE * largest), largest
        )
        rates = rates if rate is None else rate
        if abundance is not None:
            return estimate._replace(rate=rates, changed=jnp.array(False))
        help_ = jnp.where(jnp.eye(len(base), dtype=bool), 0, jacobian * base).max(axis=1)
        dependent = (estimate.abundance == capacity) & (intrinsic < _NEGLIGIBLE_GROWTH * help_)
        dependent &= (estimate.criterion == _HARMS) & _is_positive(intrinsic) & ~estimate.rate.any()
        found = _abundances_that_matter(
            model, base, jacobian, rates, estimate.criterion, ~known & ~dependent.any()
        )
        found = jnp.where(estimate.criterion == _GIVEN_UP, fallback, found)
        progress = dependent.any() | (~known & ~jnp.isnan(found)).any()
        return _Estimate(
            abundance=jnp.where(dependent, jnp.nan, jnp.where(known, base, found)),
            rate=rates,
            criterion=jnp.where(progress, _HARMS, estimate.criterion + 1),
            changed=dependent.any() | ~known.all(),
        )

    first = _Estimate(capacity, jnp.zeros_like(capacity), jnp.array(_HARMS), jnp.array(True))
    last = lax.while_loop(lambda estimate: estimate.changed, extend, first)
    fastest = jnp.where(_is_positive(last.rate), last.rate, 0).max()
    rate = jnp.where(_is_positive(last.rate), last.rate, jnp.where(fastest > 0, fastest, 1))
    return last.abundance, rate, unlimited


def _carrying_capacities(model: "Model") -> tuple[Vector, Bool[Array, " n"]]:
    """Where each species' growth alone first falls through zero, or NaN; and if it never stops."""
    zero = jnp.zeros(model.n_species)
    intrinsic, slope = jax.jvp(model.growth_alone, (zero,), (zero + 1,))
    linear = -intrinsic / slope
    if model.growth_is_linear:
        capacity = jnp.where((intrinsic > 0) & (slope < 0), linear, jnp.nan)
    else:
        capacity = _first_crossing(model.growth_alone, jnp.abs(linear), zero == 0, falling=True)
    return capacity, (intrinsic > 0) & (slope == 0) & jnp.isnan(capacity)


def _abundances_that_matter(
    model: "Model",
    base: Vector,
    jacobian: Float[Array, "n n"],
    rates: Vector,
    criterion: Array,
    wanted: Bool[Array, " n"],
) -> Vector:
    """Where each species, added to `base`, first changes some growth rate by its typical size."""

    def largest(effects: Float[Array, "n n"], harm_only: Array | bool) -> Vector:
        relative = jnp.where(harm_only, -effects, jnp.abs(effects)) / rates
        return jnp.where(_is_positive(rates) & ~jnp.isnan(relative), relative, 0).max(axis=1)

    linear = 1 / largest(jacobian.T, criterion == _HARMS)
    if model.growth_is_linear:
        return jnp.where(wanted & _is_positive(linear), linear, jnp.nan)

    def shortfall(x: Vector) -> Vector:
        effects = along_axes(model.growth, base, x) - model.growth(base)
        return 1 - largest(effects, criterion == _HARMS)

    guess = jnp.where(_is_positive(linear), linear, 1 / largest(jacobian.T, False))
    return _first_crossing(shortfall, guess, wanted & (criterion != _GIVEN_UP), falling=False)


class _Bracket(NamedTuple):
    x: Vector
    lower: Vector
    upper: Vector
    found: Bool[Array, " n"]
    searching: Bool[Array, " n"]
    iteration: Int[Array, ""]


def _first_crossing(
    function: Callable[[Vector], Vector], guess: Vector, wanted: Bool[Array, " n"], falling: bool
) -> Vector:
    """For each entry of an elementwise function, a zero at which it turns negative; or NaN.

    The search strides away from `guess` until it has a bracket, and then bisects in logarithms,
    going to the tangent's zero instead where that is safe. With `falling`, a negative stretch
    that is still rising, as below an Allee threshold, counts as lying before the zero.
    """
    precision = jnp.finfo(guess.dtype)
    tolerance, widest = 100 * precision.eps, math.log(precision.max) / 5

    def narrow(bracket: _Bracket) -> _Bracket:
        x = bracket.x
        value, slope = jax.jvp(function, (x,), (x,))  # with respect to log x
        beyond = (value < 0) & ~(falling & (slope >= 0))
        lower, upper = jnp.where(beyond, bracket.lower, x), jnp.where(beyond, x, bracket.upper)
        factor = 1 - value / slope
        safe = (slope < 0) & (factor > 1 / _LONGEST_TANGENT) & (factor < _LONGEST_TANGENT)
        stride = 2 ** (_WIDENING**bracket.iteration).astype(x.dtype)
        away = jnp.where(beyond, x / stride, x * stride)
        halfway = jnp.where((lower > 0) & (upper < jnp.inf), jnp.sqrt(lower) * upper**0.5, away)
        found = safe & (jnp.abs(factor - 1) < tolerance)
        after = jnp.where(safe & (lower < x * factor) & (x * factor < upper), x * factor, halfway)
        closed = upper - lower < tolerance * x
        # A bracket also closes on a peak that is below zero, where the slope vanishes.
        found |= closed & ~(jnp.abs(slope) < jnp.abs(value))
        searching = bracket.searching & ~found & ~closed & (jnp.abs(jnp.log(after)) < widest)
        return _Bracket(
            x=jnp.where(searching, after, x),
            lower=lower,
            upper=upper,
            found=bracket.found | bracket.searching & found,
            searching=searching,
            iteration=bracket.iteration + 1,
        )

    x = jnp.where(_is_positive(guess), guess, 1)
    bracket = lax.while_loop(
        lambda bracket: bracket.searching.any() & (bracket.iteration < _MOST_ITERATIONS),
        narrow,
        _Bracket(x, 0 * x, jnp.inf * x, wanted & False, wanted, jnp.array(0)),
    )
    return jnp.where(bracket.found, bracket.x, jnp.nan)


def _is_positive(value: Array) -> Bool[Array, "..."]:
    return jnp.isfinite(value) & (value > 0)
