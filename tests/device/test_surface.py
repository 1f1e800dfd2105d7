"""A name that `gateway.device` exports is kept for ever, so none comes or goes unnoticed."""

import re

import gateway.device
from rigs.configs import ROOT


def test_the_exported_names_are_exactly_those_documented():
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    section = page.partition("### What a plugin may import")[2].partition("\n## ")[0]
    first_cells = " ".join(re.findall(r"^\| (`.*?) \|", section, re.MULTILINE))
    assert sorted(re.findall(r"\w+", first_cells)) == sorted(gateway.device.__all__)
