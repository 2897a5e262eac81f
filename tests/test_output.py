"""Tables, files and figures show what was measured, whatever the offset or the user's text."""

import csv
import io
import pickle
import re

import numpy as np
import pytest
from matplotlib.figure import Figure

import qspec
from qspec.core.printing import with_error
from qspec.formats.stored.documents import csv_of
from qspec.models import ising
from tests.reference import operator

BROKEN = r"$\foo{$"


def levels(energies, error=0.01, states=None):
    count = len(energies)
    return qspec.Spectrum(
        np.array(energies, float),
        np.full(count, error),
        np.full(count, np.nan),
        record={"levels": 2},
        multiplicities=np.array(states or [1] * count),
        labels=[{}] * count,
    )


def sweep_of(*points, parameter="g", values=None):
    values, results = values or list(range(len(points))), list(map(qspec.Comparison, points))
    return qspec.Sweep(parameter, values, results, [None if p else "No." for p in points], 1)


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        ((-28.43912, 0.0021), "-28.4391(21)"),
        ((-28.439290021, 0), "-28.43929002"),
        ((1e9 - 8.543117, 4.9e-5), "999999991.456883(49)"),
        ((1e9 - 8.543117, 0), "999999991.456883"),
        ((1e9 - 8.543117, 4.9e-5, 7), "999999991.456883(49)"),
        ((-1e12 - 8.5, 4.9e-5), "-1000000000008.50000(12)"),
        ((2.070980906, 0, 10, 1e9), "2.07098"),
        ((8.5e9, 2.1e6), "8.5000(21)e+9"),
    ],
)
def test_an_offset_takes_no_digits(arguments, text):
    assert with_error(*arguments) == text


@pytest.mark.parametrize("count", [pytest.param(None, marks=pytest.mark.slow), 2])
def test_an_offset_moves_the_levels_and_nothing_else(count):
    plain, moved = (
        qspec.compare(ising(3, 2) + operator(III=offset), levels=count, samples=2000, seed=1)
        for offset in (0, 1e9)
    )
    for name, spectrum in plain.spectra.items():
        other = moved.spectra[name]
        assert other.energies - 1e9 == pytest.approx(spectrum.energies, abs=1e-5)
        assert other.errors == pytest.approx(spectrum.errors, rel=0.01)
    for table in (moved, moved.spectra["quantum"], sweep_of(moved.spectra) if count else moved):
        found = re.search(r"(99999999\d\.\d+)\((\d+)\)", str(table))
        assert float(found[1]) - 1e9 == pytest.approx(plain.spectra["exact"].energies[0], abs=0.01)


def test_no_cell_is_a_formula():
    formulas = ["=1+1", "+A1", "-1+A1", "@SUM(A1)", " =1", "\t=1", "\r=1"]
    others = ["-0.5", "-1e-07", "g", "a=b", -2.5]
    text = csv_of({"=x": [*formulas, *others, "a\r=1"]}).decode()
    cells = [row[0] for row in csv.reader(io.StringIO(text, newline=""))]
    assert all(cell.startswith("'") for cell in cells[:8])
    assert cells[8:] == [*map(str, others), "a\n=1"]


def test_a_sweep_keeps_awkward_names_as_text(tmp_path):
    values = ["=2+2", BROKEN]
    qspec.sweep(lambda _: ising(2), values, parameter="=1+1", routes=["exact"], out=tmp_path)
    with open(tmp_path / "sweep.csv") as file:
        assert {row["'=1+1"] for row in csv.DictReader(file)} == {"'=2+2", BROKEN}
    study = qspec.read_sweep(tmp_path)
    assert (study.parameter, study.values) == ("=1+1", values)


@pytest.mark.parametrize(
    ("text", "drawn"), [(BROKEN, r"\$\foo{\$"), (r"$\Delta$", r"$\Delta$"), ("$^^$\n$", None)]
)
def test_any_text_can_be_drawn(text, drawn):
    spectra = {text: levels([0, 1])}
    figure = sweep_of(spectra, parameter=text, values=[text]).plot(Figure())
    figure.draw_without_rendering()
    assert drawn in (None, figure.axes[0].get_xlabel())
    signals = {text: qspec.exact_signal(ising(2), points=3)}
    qspec.Comparison(spectra, signals).plot(Figure()).draw_without_rendering()
    pickle.dumps(figure)


def test_only_measured_gaps_are_drawn_and_the_rest_are_marked():
    spectra = [levels([0, 3], states=[2, 1]), levels([0], states=[4]), levels([0, 2])]
    study = sweep_of(*({"montecarlo": spectrum} for spectrum in spectra), {})
    figure = study.plot(Figure())
    ax = figure.axes[1]
    heights = np.concatenate([a.get_ydata() for a in ax.lines if a.get_transform() == ax.transData])
    assert {height for height in heights if height == height} >= {2, 3}
    assert not (heights < 1.9).any()
    marks = {line.get_label(): list(line.get_xdata()) for line in ax.lines}
    assert (marks["no gap measured"], marks["several lowest states"]) == ([1, 3], [0])
    assert all(one.get_xlim()[1] > 3 for one in figure.axes)
    assert "smallest" not in f"{study} {list(marks)}"
    assert "The least measured gap is 2.000(14), at g = 2." in str(study)
    assert "No gap was measured at g = 1, 3," in str(study)
    assert [study.to_dict()[key] for key in ("missing_gaps", "unresolved_gaps")] == [[1, 3], [0]]


def test_a_sweep_with_no_gap_says_so():
    study = sweep_of({"quantum": levels([0])})
    assert study.smallest_gap() is None
    assert "No gap was measured at g = 0" in str(study)


def test_a_route_that_merged_the_lowest_states_does_not_hide_their_gap():
    merged, split = levels([0.05, 2], 0.03, [2, 1]), levels([0, 0.3], 0.04)
    study = sweep_of({"quantum": split, "montecarlo": merged})
    assert study.gaps()[0] == pytest.approx([0.3])
    assert study.unresolved_gaps() == []
    assert study.unresolved_gaps("montecarlo") == [0]


@pytest.mark.slow
def test_a_notebook_shows_each_figure_once(monkeypatch):
    import nbclient
    import nbformat

    monkeypatch.delenv("MPLBACKEND")
    start = """
import qspec
study = qspec.sweep(lambda g: qspec.models.ising(4, g), [1, 2], routes=["exact"])
result = qspec.compare(qspec.models.ising(4, 2), routes=["exact"], dispersion=True)
"""
    lines = [
        "study.plot()",
        "study.plot();",
        "figure = study.plot()",
        "figure",
        "result.plot()",
        "display(result.plot())",
        "from matplotlib import pyplot\nstudy.plot(pyplot.figure(layout='constrained'))",
        "qspec.plot_levels(result.spectra)",
        "qspec.plot_dispersion(result.spectra).figure",
    ]
    cells = list(map(nbformat.v4.new_code_cell, [start, *lines]))
    notebook = nbclient.execute(nbformat.v4.new_notebook(cells=cells), timeout=300)
    shown = [sum("image/png" in o.get("data", ()) for o in cell.outputs) for cell in notebook.cells]
    assert shown == [0] + [1] * len(lines)


@pytest.mark.slow
def test_no_legend_covers_the_axes_of_a_lattice_and_fitted_curves_are_smooth():
    result = qspec.compare(qspec.models.heisenberg((2, 4)), levels=3, seed=1, samples=2)
    figure = result.plot()
    figure.draw_without_rendering()
    legends = [ax.get_legend().get_window_extent() for ax in figure.axes if ax.get_legend()]
    assert len(legends) == 3
    assert not any(box.overlaps(ax.get_window_extent()) for box in legends for ax in figure.axes)
    curves = [line for line in figure.axes[0].lines if line.get_linestyle() == "-"]
    assert curves and all(np.abs(np.diff(line.get_ydata())).max() < 0.6 for line in curves)
