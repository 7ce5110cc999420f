import shutil

import pytest
import sympy

import pb_bloqs as pb

SIZES = {"n_leaves": 20, "n_vectors": 300, "n_paired": 100, "keep_bits": 10, "angle_bits": 16}


@pytest.mark.skipif(shutil.which("dot") is None, reason="needs Graphviz")
@pytest.mark.parametrize("n_orbitals", [10, sympy.Symbol("N")])
def test_the_call_graph_shows_elements_and_no_plumbing(n_orbitals):
    svg = pb.draw_call_graph(pb.PBDoubleFactorized.from_sizes(n_orbitals, **SIZES)).data
    assert all(name in svg for name in ("GivensChain", "PauliPrep", "ChebyshevQubitization"))
    assert not any(name in svg for name in ("Partition", "CNOT", "Allocate"))
    assert svg.count('class="node"') <= 35


def test_without_graphviz_only_the_call_graph_fails_and_says_why(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    encoding = pb.PBDoubleFactorized.from_sizes(10, **SIZES)
    with pytest.raises(RuntimeError, match="install graphviz"):
        pb.draw_call_graph(encoding)
    (axes,) = pb.draw_flame_graph(encoding).axes
    assert axes.get_xlabel() == "Toffolis"
    assert axes.patches[0].get_width() == pytest.approx(pb.toffoli_count(encoding), abs=1)
