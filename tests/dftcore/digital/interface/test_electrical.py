"""Liberty tables that were integrated from a known transistor give that transistor back."""

import numpy as np
import pytest

from dftcore.digital.interface.electrical import core_electrics, nominal_voltage
from tests.dftcore.digital.scan.helpers import OSU, netlist_of, saved

VOLTS = 2.0
TOP = """module top(input a, output y, output z, output w);
  INV u (.A(a), .Y(y)); INV v (.A(y), .Y(z)); assign w = a;
endmodule"""


def tables(edge, ohms, saturation, loads_first):
    """In picoseconds against femtofarads."""
    across = np.linspace(VOLTS, 0.05, 20_001)
    bent = np.minimum(across, saturation)
    per_farad = np.cumsum((across[0] - across[1]) * ohms / (bent - bent**2 / (2 * saturation)))
    middle, start, end = np.interp([-0.5 * VOLTS, -0.9 * VOLTS, -0.1 * VOLTS], -across, per_farad) * 1e-3
    text = ""
    for kind, slope in ((f"cell_{edge}", middle), (f"{edge}_transition", end - start)):
        times = np.array([[7 + slope * load for load in (1, 10, 50)], [90, 95, 400]])
        rows = ", ".join(f'"{", ".join(map(str, row))}"' for row in (times.T if loads_first else times))
        text += f"{kind} (t) {{ values ({rows}); }}\n"
    return text


def library(folder, leakage, loads_first=False):
    load, slew = (1, 2) if loads_first else (2, 1)
    text = f"""library (made) {{
      time_unit : "1ps"; voltage_unit : "1mV"; leakage_power_unit : "10pW"; capacitive_load_unit (1, ff);
      nom_voltage : 2000; default_cell_leakage_power : 1;
      slew_lower_threshold_pct_rise : 10; slew_upper_threshold_pct_rise : 90;
      slew_lower_threshold_pct_fall : 10; slew_upper_threshold_pct_fall : 90;
      lu_table_template (t) {{
        variable_{load} : total_output_net_capacitance; index_{load} ("1, 10, 50");
        variable_{slew} : input_net_transition; index_{slew} ("1, 100");
      }}
      cell (INV) {{ {leakage}
        pin (A) {{ direction : input; }}
        pin (Y) {{ direction : output; function : "!A";
          timing () {{ {tables("rise", 3000, 1.4, loads_first)} {tables("fall", 800, 0.7, loads_first)} }}
        }}
      }}
    }}"""
    return [saved(folder, text, "made.lib")]


STATES = 'leakage_power () { when : "A"; value : 2; } leakage_power () { when : "!A"; value : 6; }'


@pytest.mark.parametrize(
    ("leakage", "tens_of_picowatts", "loads_first"),
    [("cell_leakage_power : 5;" + STATES, 5, False), (STATES, 4, True), ("", 1, False)],
)
def test_the_figures_of_a_known_cell(tmp_path, leakage, tens_of_picowatts, loads_first):
    liberty = library(tmp_path, leakage, loads_first)
    found = core_electrics(netlist_of(tmp_path, TOP, liberty=liberty), liberty, ["y", "w"])
    assert found.voltage == nominal_voltage(liberty) == VOLTS
    assert found.leakage == pytest.approx(2 * tens_of_picowatts * 1e-11 / VOLTS, rel=1e-9, abs=0)
    assert found.drive == {"y": pytest.approx((3000, 800), rel=0.01)}


def test_what_a_library_does_not_tell_is_unknown(tmp_path):
    bare = "library (l) { cell (INV) { pin (A) { direction : input; } pin (Y) { direction : output; } } }"
    liberty = [saved(tmp_path, bare, "bare.lib")]
    netlist = netlist_of(tmp_path, TOP, liberty=liberty)
    for files in (liberty, []):
        found = core_electrics(netlist, files, ["y"])
        assert (found.voltage, found.leakage, found.drive) == (None, None, {})


def test_a_real_inverter_of_four_times_the_width_has_about_a_quarter_of_the_resistance(tmp_path):
    netlist = netlist_of(tmp_path, TOP.replace("INV u", "INVX1 u").replace("INV v", "INVX4 v"), liberty=OSU)
    drive = core_electrics(netlist, [OSU], ["y", "z"]).drive
    assert np.divide(drive["y"], drive["z"]) == pytest.approx(4, rel=0.35)
