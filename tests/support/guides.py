"""A guide's own text, for tests that do as it says."""

import re
import shlex
from pathlib import Path

GUIDES = Path(__file__).parents[2] / "docs" / "guides"


class Guide:
    def __init__(self, name):
        self.text = (GUIDES / f"{name}.md").read_text("utf-8")

    def blocks(self, language):
        return re.findall(rf"^```{language}\n(.*?)\n^```", self.text, re.MULTILINE | re.DOTALL)

    def lines(self):
        return [line for block in self.blocks("shell") for line in block.splitlines()]

    def commands(self, swaps=None):
        """The arguments of each `gridflock` line. `swaps` replaces those that are a lab's own."""
        return [
            [(swaps or {}).get(word, word) for word in shlex.split(line)[1:]]
            for line in self.lines()
            if line.startswith("gridflock ")
        ]
