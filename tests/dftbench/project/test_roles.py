"""Roles of ports come from the circuit, and names only break ties."""

import pytest

from tests.dftbench.project.helpers import drafted

MODELS = "* a block\n.model n nmos level=1 vto=0.5 kp=100u\n.model p pmos level=1 vto=-0.5 kp=40u\n"
AMPLIFIER = """.subckt amp {high} {bias} {inlet} {outlet} {low}
m1 {bias} {bias} {high} {high} p w=10u l=1u
m2 {outlet} {bias} {high} {high} p w=10u l=1u
m3 {outlet} {inlet} {low} {low} n w=4u l=1u
r1 {outlet} {inlet} 1meg
.ends
v1 n1 0 1.8
i1 n2 0 10u
v2 n3 0 0.72
x1 n1 n2 n3 n4 0 amp
"""
SWITCH = """.subckt mux vdd vss sel a b
{comment}
m1 a sel b vss n w=1u l=1u
m2 vdd vdd vdd vdd p w=1u l=1u
.ends
v1 vdd 0 1.8
x1 vdd 0 vdd a b mux
rb b 0 1k
"""


def roles(folder, text):
    (folder / "block.cir").write_text(MODELS + text)
    return drafted(folder / "chip", analog=[folder / "block.cir"])["analog"][0]["ports"]


@pytest.mark.parametrize("names", ["vdd iref vin vout vss", "p1 p2 p3 p4 p5", "top out_bias vref in bottom"])
def test_an_amplifiers_roles_whatever_its_names(tmp_path, names):
    high, bias, inlet, outlet, low = names.split()
    text = AMPLIFIER.format(high=high, bias=bias, inlet=inlet, outlet=outlet, low=low)
    assert roles(tmp_path, text) == {"supply": high, "ground": low, "output": outlet, "input": inlet}


@pytest.mark.parametrize("comment", ["*.PININFO a:I\n*+ b:O", "*.ipin a\n*.opin b"])
def test_comments_decide_where_the_circuit_cannot(tmp_path, comment):
    assert roles(tmp_path, SWITCH.format(comment=comment))["output"] == "b"
