"""Two benches that can be solved by hand: a source feeds one load through a resistance.

With V2 (V1 - V2) / R = P, which holds for three phases too if the volts are between lines:

    LOW    24 V, 1 ohm,   80 W: the load has  20 V,     4 A flow,  16 W are lost, of   96 W
    MAINS 400 V, 2 ohms, 3.8 kW: the load has 380 V, 5.774 A flow, 200 W are lost, of 4000 W
"""

LOW = {"volts": 24, "phases": 1, "ohms": 1, "watts": 80}
MAINS = {"volts": 400, "phases": 3, "ohms": 2, "watts": 3800}

# Markup to a browser, to rich, to a spreadsheet and to matplotlib.
SOURCE, LOAD = "=1+1 [red]x", "<b>$x$<script>"


def write_bench(folder, size, names=("supply", "lamps"), max_w=1e5, max_a=8, ends=(7, 3)):
    path = folder / "mine.toml"
    path.write_text(
        f"voltage_v = {size['volts']}\n"
        f"phases = {size['phases']}\n"
        f"bus = [{{number = 7, name = '{names[0]}'}},"
        f" {{number = 3, name = '{names[1]}', load_w = {size['watts']}, min_v = 18}}]\n"
        f"line = [{{from = {ends[0]}, to = {ends[1]},"
        f" r_ohm = {size['ohms']}, max_a = {max_a}}}]\n"
        f"source = [{{bus = 7, max_w = {max_w}}}]\n",
        "utf-8",
    )
    return path
