import re
import subprocess

from dftcore.analog import load_plan


def write_plan(folder, deck, plan):
    (folder / "deck.cir").write_text(f"title\n{deck}\n.end\n")
    (folder / "plan.toml").write_text(f'deck = "deck.cir"\n{plan}\n')
    return folder / "plan.toml"


def example_plan(examples, name, model, **tables):
    """An example's plan with some keys of its tables replaced."""
    plan = load_plan(examples / "analog" / f"{name}.toml", model)
    return plan.model_copy(
        update={key: getattr(plan, key).model_copy(update=new) for key, new in tables.items()}
    )


def plain_ngspice(folder, circuit, commands):
    """The numbers that the ngspice program prints as `name = number`, in order."""
    text = f"{circuit}\n.control\nset num_threads=1\nset numdgt=14\n{commands}\n.endc\n.end\n"
    (folder / "plain.cir").write_text(text)
    out = subprocess.run(
        ["ngspice", "-b", "plain.cir"], cwd=folder, capture_output=True, text=True, timeout=300
    ).stdout
    return [
        complex(*map(float, found.split(","))) for found in re.findall(r"^\S+ = ([-+.,e\d]+)$", out, re.M)
    ]


def circuit_of(path):
    return re.sub(r"(?m)^\.(end|op|ac .*)$", "", path.read_text())
