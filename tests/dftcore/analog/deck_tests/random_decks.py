"""Small random decks that ngspice reads as they are. Every result is named m1, m2...

The circuit is a ladder of resistive sections from `in` to `out`, so that each value bears on every result.
"""

import itertools
import random

SPELLINGS = ("1k", "2.2K", "0.0047Meg", "1.5e3", "3kOhm", "820", "2500000m", "0.000002g", ".68k", "1e-3MEG")
FORMULAS = (
    "{a}*2", "({a}+{b})/2", "max({a},{b})", "{a}>{b} ? {a} : 2*{b}", "sqrt({a}*{b})", "{a}*(3+(-1.2)**3)",
    "{a}*(3+(-7%3))", "half({a})+{b}", "{a}*2**2**0.5", "abs({a}-{b})+500", "{a}*nint(2.5)", "{a}*ln(10)",
    "{a}*(3*-1.1**2)",
)  # fmt: skip


class RandomDeck:
    def __init__(self, seed):
        self.random = random.Random(seed)
        self.pick, self.names = self.random.choice, (f"m{n}" for n in itertools.count(1))
        self.startup = self.pick(["", "", "", "option temp=55", "set units=degrees", "option tnom=20"])
        self.mode = self.pick(["", "", "hsa", "hsa", "lta"])
        self.startup += f"\nset ngbehavior={self.mode}" if self.mode else ""
        circuit = self.circuit()
        bench = self.dot_bench() if self.chance(0.25) else self.control_bench()
        lines = [self.restyled(line) for line in circuit]
        self.text = "\n".join([f"deck {seed}", *lines, *bench, ".end", ""])

    def chance(self, share):
        return self.random.random() < share

    def restyled(self, line):
        if line[0] in "rx" and self.chance(0.15):
            line = line.replace(" ", "\n* between\n+ ", 1)
        line = line.upper() if self.chance(0.15) else line
        return line + self.pick(["", "", "", " ; a remark", " $ a remark"])

    def formula(self, names):
        return self.pick(FORMULAS).format(a=self.pick(names), b=self.pick(names))

    def value(self, names):
        if self.chance(0.3):
            return self.pick(SPELLINGS)
        return self.pick(["{%s}", "'%s'"]) % self.formula(names)

    def diode_model(self):
        return f".model dd d is={self.pick(['1e-14', '3p', '20f'])} n={self.pick(['1', '1.3', '{ideal}'])}"

    def conditional(self, element, names):
        lines = [f".if (mode == {self.pick([1, 2])})", f"{element} {self.value(names)}"]
        if self.chance(0.5):
            lines += [".elseif (mode > 2)", f"{element} {self.value(names)}"]
        return [*lines, ".else", f"{element} {self.value(names)}", ".endif"]

    def leaf(self, name):
        lines, names = (
            [f".subckt {name} p n {self.pick(['', 'params: '])}r={self.pick(SPELLINGS)}"],
            ["r", "pb"],
        )
        if self.chance(0.4):
            lines.append(f".param pa={self.pick(SPELLINGS)}")
        if self.chance(0.4):
            lines.append(f".param own={{{self.formula(['r', 'pa'])}}}")
            names.append("own")
        if self.chance(0.4):
            lines.append(self.diode_model())
        lines.append(f"r1 p mid {self.value([*names, 'pa'])}{self.pick(['', ' tc1=2m'])}")
        lines += (
            self.conditional("r2 mid n", names) if self.chance(0.3) else [f"r2 mid n {self.value(names)}"]
        )
        own = self.pick(["", " m=2"])
        return [*lines, f"r3 mid k 20k{own}", "d1 k 0 dd", ".ends"]

    def instance(self, head, cells, names):
        cell = self.pick(cells)
        given = f" r={self.value(names)}" if self.chance(0.6) else ""
        # ngspice can lose an `m` on its way to an inner instance, so only leaves get one.
        return f"{head} {cell}{given}{self.pick(['', '', ' m=2', ' m=3']) if cell != 'pair' else ''}"

    def circuit(self):
        names, leaves = ["pa", "pb", "pc"], ["leafa", "leafb"]
        parameters = [
            f".param pa={self.pick(SPELLINGS)} mode={self.pick([1, 2, 3])}",
            f".param pb = {self.pick(SPELLINGS)}",
            f".param pc={{{self.formula(names[:2])}}}",
            f".param ideal={self.pick([1.1, 1.5])}",
        ]
        self.random.shuffle(parameters)
        lines = [".func half(x) {x/2}", *parameters, self.diode_model()]
        if self.chance(0.2):
            lines.append(f".param pb={self.pick(SPELLINGS)}")
        lines += [*self.leaf("leafa"), *self.leaf("leafb"), ".subckt pair p n r=1k"]
        if self.chance(0.4):
            lines.append(f".param pb={self.pick(SPELLINGS)}")
        lines += [
            self.instance("x1 p q", leaves, ["pa", "pb"]),
            self.instance("x2 q n", leaves, ["pb"]),
            ".ends",
        ]
        lines += [
            "v1 in 0 dc 2 ac 1 pulse(0 2 0 0.1u 0.1u 1 2)",
            self.instance("xa in a", [*leaves, "pair"], ["pb", "pc"]),
            self.instance("xb a out", [*leaves, "pair"], ["pb", "pc"]),
            f"rs in out {self.value(names)}{self.pick(['', ' m=2'])}",
            "rl out 0 5k tc1=1m",
            "c1 out 0 1n",
            "v2 side 0 0.5",
            *self.conditional("rc side out", names),
        ]
        settings = [
            [".temp 70"],
            [".options temp=-10"],
            [".option tnom=35 gmin=1e-11"],
            [".options temp=40 temp=90"],
            [".if (mode == 1)", ".temp 100", ".endif"],
            [".subckt unused p", ".temp 0", "r1 p 0 1", ".ends"],
        ]
        return [
            *lines,
            ".options reltol=1e-6",
            *itertools.chain(*self.random.sample(settings, self.pick([0, 1, 2]))),
        ]

    def analysis(self):
        """Its line, and measures that suit it."""
        kind = self.pick(["dc", "dc", "ac", "tran"])
        if kind == "dc":
            line = f"dc {self.pick(['v1', 'v2'])} {self.pick(['0 2 0.125', '2 0 -0.125'])}"
            return line, [
                "find v(out) at=0.8", "max v(out) from=0.3 to=1.3", "min v(a) from=1.6 to=0.4", "pp v(out)",
                "find i(v1) at=1.5", "max_at v(out)", "avg v(out) from=0.3 to=1.7",
                "rms v(out)", "integ i(v1)",
            ]  # fmt: skip
        if kind == "ac":
            return "ac dec 10 1k 100meg", [
                "find vdb(out) at=300k", "find vp(out) at=1meg", "find v(out) at=200k", "max vm(a) from=15k",
            ]  # fmt: skip
        return "tran 20n 4u", [
            "find v(out) at=1u", "max v(out) from=0.5u to=0", "min v(a) from=1.03u to=3u", "integ v(out)",
            "find v(out) when v(in)=1.5", "trig v(in) val=0.5 rise=1 targ v(in) val=1.5 rise=1", "pp i(v1)",
            "rms v(a) from=0.05u to=1.13u",
        ]  # fmt: skip

    def change(self):
        return self.pick(
            [
                ["alter rl=3k"], ["alter rl 7.5k"], ["alter @c1[capacitance]=2n"], ["alter v2 dc=0.8"],
                ["alter v1 dc = 1.5"], ["alter @v1[acmag]=2"], ["option temp=85"], ["set temp=5"],
                ["alter @v1[pulse]=[ 0 3 0 0.2u 0.2u 1 2 ]"], ["alterparam pa=3.3k", "reset"], ["reset"],
                ["alterparam mode=2", "reset"],
                ["alterparam pb=4k"], ["set units=degrees"], ["option noinit"],
                ["let load=1k*7/3", "alter rl=$&load"], ["set level=0.25", "alter v2=$level"],
            ]
        )  # fmt: skip

    def dot_bench(self):
        line, measures = self.analysis()
        kind, names = line.split()[0], [next(self.names), next(self.names)]
        lines = [f".{line}", f".print {kind} v(out) v(a) v(in) i(v1)"]
        lines += [f".meas {kind} {name} {self.pick(measures)}" for name in names]
        formula = self.pick(["{0}-2*{1}", "({0}-9)**3", "{0}*pa/1k", "-{1}^2"]).format(*names)
        lines.append(f".meas {kind} {next(self.names)} param='{formula}'")
        return [*lines, ".control", *self.change(), ".endc"] if self.chance(0.4) else lines

    def shown(self, expression):
        name = next(self.names)
        return [f"let {name} = {expression}", f"print {name}"]

    def step(self):
        lines = self.change() if self.chance(0.6) else []
        if self.chance(0.25):
            return [
                *lines,
                "op",
                *self.shown(self.pick(["v(out)", "a - out", "-i(v1)*in", "v2#branch*2^3^0.5"])),
            ]
        line, measures = self.analysis()
        kind, name = line.split()[0], next(self.names)
        measure = self.pick(measures)
        if self.chance(0.3):
            measure = measure.replace("v(out)", "out")
        lines += [line, f"meas {kind} {name} {measure}"]
        if self.chance(0.3):
            # ngspice works on with a rounded measure, so the terms must not cancel.
            lines += self.shown(f"abs({name})*3 + (7%4) + (2 gt 1)")
        if self.chance(0.4):
            signals = ["db(out/in)", "cph(v(out))", "mag(a)"] if kind == "ac" else ["v(a)-v(out)", "out^2"]
            at = {"dc": "1.1", "ac": "500k", "tran": "2u"}[kind]
            lines += [f"let wave = {self.pick(signals)}", f"meas {kind} {next(self.names)} find wave at={at}"]
            lines += self.shown(self.pick(["vecmax(wave)", "mean(wave)", "wave[3]", "wave[length(wave)-1]"]))
        return lines

    def control_bench(self):
        lines = ["let n = 0"]
        for _ in range(self.pick([1, 2, 3])):
            step = self.step()
            lines += self.pick(
                [
                    step,
                    step,
                    ["foreach x 2k 6.8k", "alter rl = $x", *step, "end"],
                    ["let n = 0", "while n lt 2", "alter v2 = 0.1 + n/2", *step, "let n = n + 1", "end"],
                    [
                        "repeat 3",
                        "let n = n + 1",
                        "if n = 2",
                        "continue",
                        "end",
                        "alter rl = n*1k",
                        *step,
                        "end",
                    ],
                    ["if n > 0", "alter rl=9k", "else", "alter rl=1k", "end", *step],
                ]
            )
        return [".control", *lines, ".endc"]
