"""Draw the manual's diagrams into docs/images: ``python docs/tools/diagrams.py``.

The chip's numbers come from its board file, and the floors from .importlinter.
"""

import configparser
from html import escape
from pathlib import Path

import somchip

ROOT = Path(__file__).parents[2]
INK, MUTED, BLUE, WARM, GREEN = "#22303c", "#66737f", "#1f6fb2", "#d9622b", "#2e8b57"
TINT = {INK: "#f1f3f5", MUTED: "#ffffff", BLUE: "#e3eef8", WARM: "#fbe9df", GREEN: "#e2f2e9"}


class Drawing:
    def __init__(self, width, height, title):
        self.parts = [
            f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" '
            f'viewBox="0 0 {width} {height}" font-family="Helvetica, Arial, sans-serif">',
            f"<title>{title}</title>",
            '<marker id="tip" viewBox="0 0 8 8" refX="7" refY="4" markerWidth="6" markerHeight="6" '
            f'orient="auto"><path d="M0 0L8 4L0 8z" fill="{INK}"/></marker>',
            '<rect width="100%" height="100%" fill="white"/>',
        ]

    def text(self, x, y, words, colour=INK, size=13, anchor="middle", weight="normal"):
        for number, line in enumerate(words.splitlines()):
            self.parts.append(
                f'<text x="{x:g}" y="{y + number * (size + 3):g}" fill="{colour}" '
                f'font-size="{size}" font-weight="{weight}" text-anchor="{anchor}">'
                f"{escape(line)}</text>"
            )

    def frame(self, x, y, width, height, colour, corner=5):
        self.parts.append(
            f'<rect x="{x:g}" y="{y:g}" width="{width:g}" height="{height:g}" rx="{corner}" '
            f'fill="{TINT[colour]}" stroke="{colour}"/>'
        )

    def box(self, x, y, width, height, title, note, colour=BLUE):
        self.frame(x, y, width, height, colour)
        top = y + height / 2 + 4 - 7.5 * len(note.splitlines())
        self.text(x + width / 2, top, title, size=14, weight="bold")
        self.text(x + width / 2, top + 17, note, MUTED, 12)

    def line(self, path, tip=True):
        end = ' marker-end="url(#tip)"' if tip else ""
        self.parts.append(f'<path d="{path}" fill="none" stroke="{INK}" stroke-width="1.3"{end}/>')

    def svg(self):
        return "\n".join([*self.parts, "</svg>\n"])


def chip():
    board = somchip.load_board("silicon")
    layout, d = board.layout, Drawing(900, 440, "A board: host, queue, mapper, bus and chips")
    d.box(10, 40, 170, 64, "Host", "sends input events,\nrecords spikes", INK)
    d.box(10, 150, 170, 50, "Queue", "events wait their turn", INK)
    d.frame(10, 236, 170, 150, INK)
    d.text(95, 257, "Mapper", size=14, weight="bold")
    table = {
        (18, "source"): "input 3\ninput 3\nneuron 0",
        (76, "target"): "1, slot 2\n1, slot 2\n2, slot 0",
        (134, "chance"): "1\n0.4\n1",
    }
    for (x, heading), column in table.items():
        d.text(x, 277, heading, MUTED, 11, "start")
        d.text(x, 297, column, INK, 11, "start")
    d.line("M16 283H174", tip=False)
    d.text(95, 353, "a table with no weights:\nmore rows, more effect", MUTED, 12)
    d.line("M95 104V150")
    d.line("M95 200V236")

    for behind in reversed(range(board.chips)):
        d.frame(250 + 6 * behind, 58 + 6 * behind, 590, 340, MUTED)
    d.text(
        266,
        82,
        f"Chip: one die. The board {board.name} has {board.chips}",
        INK,
        14,
        "start",
        "bold",
    )
    kinds = [
        (WARM, layout.inhibitory, "inhibitory"),
        (GREEN, layout.excitatory, "excitatory"),
        (BLUE, layout.plastic, "plastic, each with a state that learns"),
    ]
    for x, (colour, count, name) in zip((286, 374, 468), kinds, strict=True):
        d.text(x, 112, f"{count} {name}", colour, 13, "start")
    slots = [colour for colour, count, _ in kinds for _ in range(count)]
    for slot in (0, layout.inhibitory, layout.fixed, layout.slots - 1):
        d.text(292 + 14 * slot, 134, str(slot), MUTED, 10)
    d.text(778, 134, "neuron", MUTED, 12)
    for y, row in zip((142, 178, 214, 276), (0, 1, 2, layout.neurons - 1), strict=True):
        for slot, colour in enumerate(slots):
            d.frame(286 + 14 * slot, y, 12, 22, colour, corner=2)
        d.line(f"M226 {y + 11}H284")
        d.line(f"M734 {y + 11}H761")
        d.frame(762, y - 3, 32, 28, INK, corner=14)
        d.text(778, y + 15, str(row), size=12)
        d.line(f"M794 {y + 11}H880", tip=False)
    d.text(510, 261, f"a row of {layout.slots} slots for each of {layout.neurons} neurons", MUTED)
    shared = "one threshold, and one set of weights and time constants, for the whole chip;"
    unlike = "mismatch makes each circuit's copy a little different"
    d.box(286, 324, 508, 56, "Biases", f"{shared}\n{unlike}", INK)
    d.line("M180 311H226V153", tip=False)
    d.text(208, 328, "bus", weight="bold")
    d.line("M880 287V20H95V40")
    d.line("M204 20V175H180")
    d.text(540, 38, "spikes: all that leaves a chip", MUTED)
    return d


def flow():
    d = Drawing(900, 270, "From a network to a recording")
    d.box(10, 105, 150, 70, "Network", "what you want,\nin physical units")
    d.box(250, 105, 160, 70, "Deployment", "biases, mapper table,\nfirst states")
    d.box(490, 105, 170, 70, "Instance", "one fabricated board,\nrun by a backend", WARM)
    d.box(740, 105, 150, 70, "Recording", "spikes, and from them\nscores and reports")
    d.box(130, 10, 150, 54, "Board", "chips and their limits", INK)
    d.box(490, 10, 170, 54, "--chip N", "fixes the mismatch", INK)
    d.box(250, 206, 160, 54, "Profile", "the measured mismatch", GREEN)
    for path in ("M160 140H250", "M410 140H490", "M660 140H740", "M205 64V116", "M575 64V105"):
        d.line(path)
    for path in ("M280 37H490", "M575 175V233H410", "M250 233H205V146"):
        d.line(path)
    for x, y, verb in ((205, 133, "compile"), (450, 133, "load"), (700, 133, "run")):
        d.text(x, y, verb, weight="bold")
    d.text(495, 226, "calibrate", weight="bold")
    d.text(495, 250, "from spikes alone", MUTED, 12)
    return d


def floors():
    rules = configparser.ConfigParser()
    rules.read(ROOT / ".importlinter")
    layers = rules["importlinter:contract:layers"]["layers"].strip().splitlines()
    rooms = [[name.strip() for name in layer.split("|")] for layer in layers if layer != "__main__"]
    d = Drawing(640, 34 * len(rooms) + 44, "The floors of the source")
    for floor, names in enumerate(rooms):
        width = 520 / len(names)
        for place, name in enumerate(names):
            in_root = (ROOT / "somchip" / name).is_symlink()
            x, y = 110 + place * width, 10 + 34 * floor
            d.frame(x, y, width - 6, 28, WARM if in_root else BLUE)
            d.text(x + width / 2 - 3, y + 19, name, size=14)
    d.text(52, 28, "imports", weight="bold")
    d.line(f"M52 38V{34 * len(rooms)}")
    d.text(110, 34 * len(rooms) + 30, "in somchip/", BLUE, anchor="start")
    d.text(210, 34 * len(rooms) + 30, "in the root of the repository", WARM, anchor="start")
    return d


DIAGRAMS = {
    ROOT / "docs" / "images" / f"{each.__name__}.svg": each for each in (chip, flow, floors)
}

if __name__ == "__main__":
    for path, draw in DIAGRAMS.items():
        path.write_text(draw().svg(), encoding="utf-8")
