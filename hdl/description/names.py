"""Names that are legal in both Verilog and BSDL."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable

_VERILOG = """always and assign automatic begin buf bufif0 bufif1 case casex casez cell cmos config deassign
default defparam design disable edge else end endcase endconfig endfunction endgenerate endmodule endprimitive
endspecify endtable endtask event for force forever fork function generate genvar highz0 highz1 if ifnone
incdir include initial inout input instance integer join large liblist library localparam macromodule medium
module nand negedge nmos nor noshowcancelled not notif0 notif1 or output parameter pmos posedge primitive
pull0 pull1 pulldown pullup pulsestyle_onevent pulsestyle_ondetect rcmos real realtime reg release repeat
rnmos rpmos rtran rtranif0 rtranif1 scalared showcancelled signed small specify specparam strong0 strong1
supply0 supply1 table task time tran tranif0 tranif1 tri tri0 tri1 triand trior trireg unsigned use uwire
vectored wait wand weak0 weak1 while wire wor xnor xor
assert assume bind bit bool break byte class const context continue cover dist do enum expect export extern
final import inside int interface let local logic longint matches new null package priority program property
protected pure rand ref return sequence shortint solve static string struct super tagged this type typedef
union unique until var virtual void weak with within wreal
before bins binsof chandle checker clocking constraint covergroup coverpoint cross eventually extends foreach
global iff implements implies interconnect intersect modport nettype nexttime randc restrict shortreal soft
strong throughout timeprecision timeunit untyped wildcard"""
_VHDL = """abs access after alias all and architecture array assert attribute begin block body buffer bus case
component configuration constant disconnect downto else elsif end entity exit file for function generate
generic group guarded if impure in inertial inout is label library linkage literal loop map mod nand new next
nor not null of on open or others out package port postponed procedure process pure range record register
reject rem report return rol ror select severity shared signal sla sll sra srl subtype then to transport type
unaffected units until use variable wait when while with xnor xor"""
_BSDL = """bidir bit_vector both boundary bypass captures clamp clock control controlr device_id extest highz
idcode internal intest keeper low observe_only output2 output3 physical_pin_map preload probe pull0 pull1
runbist sample usercode weak0 weak1 x z"""

VERILOG_WORDS = frozenset(_VERILOG.split())
VHDL_WORDS = frozenset(_VHDL.split())
RESERVED = VERILOG_WORDS | VHDL_WORDS | frozenset(_BSDL.split())

_SIGNS = {"+": "_p", "-": "_n", "#": "_n", "−": "_n"}


def is_identifier(name: str) -> bool:
    """A letter first, no underscore doubled or last. So our own nets, with `__`, never clash."""
    return re.fullmatch(r"[A-Za-z](_?[A-Za-z0-9])*", name) is not None


def legal_name(name: str) -> str:
    """`data[3]` as `data_3`, `IN+` as `IN_p`, `/RST` as `RST_n`, `in` as `in_pin`."""
    text = name
    if text[:1] in "/~!":
        text = text[1:] + "_n"
    text = text[:-1] + _SIGNS.get(text[-1:], text[-1:])
    text = unicodedata.normalize("NFKD", text.replace("µ", "u"))
    text = "_".join(re.findall(r"[A-Za-z0-9]+", text)) or "pin"
    if text[0].isdigit():
        text = f"pin_{text}"
    return f"{text}_pin" if text.lower() in RESERVED else text


def legal_names(names: Iterable[str], taken: Iterable[str] = ()) -> dict[str, str]:
    """A legal name for each, distinct whatever the case. Names that are legal already come first."""
    wanted = {name: legal_name(name) for name in names}
    used = {name.lower() for name in taken}
    clashes: dict[str, int] = {}
    for name in sorted(wanted, key=lambda name: wanted[name] != name):
        stem = wanted[name]
        while wanted[name].lower() in used:
            clashes[stem] = clashes.get(stem, 1) + 1
            wanted[name] = f"{stem}_{clashes[stem]}"
        used.add(wanted[name].lower())
    return wanted


def verilog_name(name: str) -> str:
    """A name of the user's Verilog, escaped if it has to be."""
    plain = re.fullmatch(r"[A-Za-z_][A-Za-z0-9_$]*", name) and name not in VERILOG_WORDS
    return name if plain else f"\\{name} "


def comment_text(text: str) -> str:
    """Any text, fit to follow `//`, `--`, `!` or `#` on one line."""
    return re.sub(r"[^ -~]|[\\`;]", "?", text)
