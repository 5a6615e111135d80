import io

import numpy as np
import pytest
import xarray as xr
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

import hoi_jax as hoi

PLANE = xr.DataArray([[3.0, 4.0], [1.0, 2.0], [9.0, np.nan]], {"u": [3, 1, 9], "v": [0, 1]})


@pytest.fixture
def ax():
    return Figure().add_subplot()


def figure(*layers, **panel):
    study = {"kind": "theory", "function": "diversity_bounds"}
    study["grid"] = {"beta": [0, 0.01], "gamma": [1, 10, 100], "alpha": [0.001, 0.01]}
    at = {"study": "s", "x": "alpha", "y": "gamma"}
    panels = [panel | {"layers": [at | layer for layer in layers]}]
    return hoi.run_experiment({"studies": {"s": study}, "panels": panels}).figure()


def cell_colours(ax):
    ax.figure.savefig(io.BytesIO(), dpi=20)
    return [to_hex(colour) for colour in ax.collections[0].get_facecolors()]


def key(ax):
    legend = ax.get_legend()
    handles = zip(legend.get_texts(), legend.get_patches(), strict=False)
    return {text.get_text(): to_hex(patch.get_facecolor()) for text, patch in handles}


def test_cells_stand_at_their_sorted_values_and_nan_is_blank(ax):
    ax.set_xscale("log")
    mesh = hoi.plots.phase_diagram(PLANE, ax).collections[0]
    assert mesh.get_array().tolist() == [[1, 3, 9], [2, 4, None]] and mesh.colorbar is not None
    np.testing.assert_allclose(mesh.get_coordinates()[0, :, 0], 3 ** np.arange(-0.5, 3))
    assert hoi.plots.phase_diagram(PLANE, Figure().add_subplot(), x="v").get_xlabel() == "v"


def test_a_contour_lies_where_the_plane_has_its_value(ax):
    [path] = hoi.plots.phase_diagram(PLANE, ax, contours=[2.5]).collections[1].get_paths()
    np.testing.assert_allclose(path.vertices.sum(axis=1), 2.5)


def test_phases_have_the_colours_of_their_keys(ax):
    hoi.plots.phase_diagram(xr.where(PLANE > 2.5, "high", "low"), ax)
    assert cell_colours(ax) == [
        key(ax)[name] for name in ["low", "high", "high", "low", "high", "low"]
    ]


def test_facets_share_their_phases_even_where_one_is_absent():
    shade = "where(beta > 0, 'three-way', where(gamma > 5, 'strong', 'weak'))"
    first, second = figure({"mark": "heatmap", "shade": shade}, facet="beta").axes
    colours = key(second)
    assert list(colours) == ["three-way", "strong", "weak"]
    assert cell_colours(first) == [colours["weak"]] * 2 + [colours["strong"]] * 4
    assert cell_colours(second) == [colours["three-way"]] * 6


def test_statuses_are_phases_by_name():
    [ax] = figure({"mark": "heatmap", "shade": "status", "select": {"beta": 0}}).axes
    assert list(key(ax)) == ["converged", "no solution"]


def test_a_labelled_contour_joins_the_legend():
    layer = {"mark": "contour", "shade": "gamma > 5", "label": "edge"}
    [ax] = figure(layer).axes
    assert ax.get_legend().get_texts()[0].get_text() == "edge"
    np.testing.assert_allclose(ax.collections[0].get_paths()[0].vertices[:, 1], 5.5)


@pytest.mark.parametrize(
    ("layer", "words"),
    [
        ({}, "needs shade"),
        ({"shade": "n_max"}, "also varies along 'beta'"),
        ({"shade": "gamma", "y": "alpha"}, "not the same one"),
        ({"shade": "gamma", "hue": "beta"}, "the panel's facet"),
    ],
)
def test_what_is_not_a_map_is_refused(layer, words):
    with pytest.raises(ValueError, match=words):
        figure({"mark": "heatmap"} | layer)


@pytest.mark.parametrize(
    "layer",
    [
        {"mark": "points", "x": "species", "y": "x"},
        {"mark": "bars", "x": "species", "y": "x"},
        {"mark": "line", "x": "x", "y": "species", "along": "species"},
        {"mark": "heatmap", "x": "species", "y": "t_max", "shade": "x"},
        {"mark": "points", "x": "t_max", "y": "x", "hue": "species"},
    ],
)
def test_species_names_stay_text_in_a_configs_figure(layer):
    study = {"kind": "sweep", "community": "LotkaVolterra", "r": 1, "A": [[-1, 0], [0, -1]]}
    names = ["$x$", r"$\qq$"]
    study |= {"species": names, "keep": ["x"], "grid": {"t_max": [1, 2]}}
    panels = [{"layers": [{"study": "s"} | layer]}]
    drawn = hoi.run_experiment({"studies": {"s": study}, "panels": panels}).figure()
    drawn.savefig(io.BytesIO(), dpi=20)
    texts = {text.get_text() for text in drawn.findobj(lambda a: hasattr(a, "get_text"))}
    assert {name.replace("$", r"\$") for name in names} <= texts


@pytest.mark.parametrize(
    ("values", "scale"),
    [
        (np.geomspace(1e3, 1e9, 4), "log"),
        ([20, 1, 2, 5, 10], "log"),
        (np.linspace(0.05, 5, 4), "linear"),
        ([0, 1, 10, 100], "linear"),
        (["a", "b", "c"], "linear"),
    ],
)
def test_an_axis_is_logarithmic_if_its_values_are(values, scale, ax):
    hoi.plots.phase_diagram(
        xr.DataArray(np.ones((2, len(values))), {"u": [1, 99], "v": values}), ax
    )
    assert (ax.get_xscale(), ax.get_yscale()) == ("linear", scale)


def test_on_a_logarithmic_axis_a_contour_is_interpolated_as_the_cells_are(ax):
    supply = xr.DataArray([1.0, 100, 1e4], {"supply": [1.0, 100, 1e4]})
    hoi.plots.phase_diagram((supply > 50).expand_dims(u=[0, 1]), ax, contours=[0.5])
    np.testing.assert_allclose(ax.collections[1].get_paths()[0].vertices[:, 1], 10)


def test_a_contour_is_outlined_over_dark_cells(ax):
    assert hoi.plots.phase_diagram(PLANE, ax, contours=[2.5]).collections[1].get_path_effects()


def test_a_comparison_is_not_keyed_by_the_name_of_its_variable(ax):
    assert list(key(hoi.plots.phase_diagram(PLANE.rename("phi") > 2, ax))) == ["true", "false"]


def test_attributes_label_the_axes_and_the_colour_bar(ax):
    values = PLANE.copy().rename("cells").assign_attrs(units="1/mL")
    values.u.attrs.update(long_name="Dilution", units="1/h")
    bar = hoi.plots.phase_diagram(values, ax).collections[0].colorbar
    assert (ax.get_xlabel(), bar.ax.get_ylabel()) == ("Dilution (1/h)", "cells (1/mL)")
