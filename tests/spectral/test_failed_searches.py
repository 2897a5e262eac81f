"""What a search by Monte Carlo says of itself, on signals whose levels are known."""

from dataclasses import replace

import qspec
from tests.reference import ROOT


def test_a_doubt_is_stored_and_becomes_a_warning(tmp_path):
    signal = qspec.read_signal(ROOT / "tests/samples/3/search/montecarlo.signal.json")
    doubt = "Two searches for valleys disagree."
    assert signal.scope.doubts == ()
    signal = replace(signal, scope=replace(signal.scope, doubts=(doubt,)))
    qspec.write_signal(signal, tmp_path / "signal.json")
    assert doubt in qspec.estimate_spectrum(qspec.read_signal(tmp_path / "signal.json")).warnings
