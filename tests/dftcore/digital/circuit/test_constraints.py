"""Holding inputs and masking outputs of a circuit."""

from dftcore import digital


def test_a_flop_stays_observed_when_the_output_that_it_drives_is_masked(tmp_path):
    source = tmp_path / "one.v"
    source.write_text(
        "module one (input clk, input d, output reg q); always @(posedge clk) q <= ~d; endmodule\n"
    )
    circuit = digital.load_design(source).circuit
    assert circuit.output_names.count("q") == 2
    assert circuit.constrained(mask=["q"]).observed.tolist() == [False, True]
