"""The measured tables of the manual."""

import math
import os
import platform
import re
import textwrap
from collections.abc import Iterable
from importlib.metadata import version
from pathlib import Path

import psutil

from benchmarks.measure import Comparison

PAGE = Path(__file__).parents[1] / "docs" / "performance.md"
RESULTS = Path(__file__).with_name("results.md")
START, END = "<!-- `make benchmarks` rewrites from here -->", "<!-- to here -->"
PREFIXES = {-2: "µ", -1: "m", 0: "", 1: "k", 2: "M", 3: "G"}


def write(
    page: Path, title: str, rows: list[Comparison], stolen: float, titles: Iterable[str]
) -> None:
    """Replace one section of the page's measured part. Those of the other `titles` stay."""
    before, measured, after = re.split(f"{START}|{END}", page.read_text())
    sections = dict(re.findall(r"^## ([^\n]*)\n\n(.*?)\n\n(?=## |\Z)", measured, re.M | re.S))
    sections[title] = f"{table(rows)}\n\nTime stolen by the host: {100 * stolen:.0f} %."
    kept = [f"## {each}\n\n{sections[each]}" for each in titles if each in sections]
    page.write_text(before + "\n\n".join([START, _machine(), *kept, END]) + after)


def table(rows: list[Comparison]) -> str:
    """Return the comparisons as a Markdown table."""
    lines = ["| what | ours | beside | its cost | ratio | target | |", "|---" * 7 + "|"]
    for row in rows:
        target = ""
        if row.target is not None:
            target = f"≥ {row.target:,.4g}" + ("" if row.ratio >= row.target else ", **missed**")
        costs = _quantity(row.ours, row.unit), _quantity(row.peer, row.unit)
        cells = row.what, costs[0], row.peer_name, costs[1], f"**{_ratio(row)}**", target, row.note
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines)


def _ratio(row: Comparison) -> str:
    return f"{float(f'{row.ratio:.3g}'):,.6g}"


def _quantity(value: float, unit: str) -> str:
    if unit not in ("s", "B") or value <= 0:
        return f"{value:.3g} {unit}".strip()
    power = min(max(math.floor(math.log10(value) / 3), -2), 0 if unit == "s" else 3)
    return f"{float(f'{value / 1000**power:.3g}'):,.6g} {PREFIXES[power]}{unit}"


def _machine() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    named = cpuinfo.exists() and re.search(r"model name\s*: (.*)", cpuinfo.read_text())
    packages = ("numpy", "numba", "dask", "zarr", "finesse", "arby", "pymor")
    return textwrap.fill(
        f"Measured on {os.cpu_count()} cores ({named[1] if named else platform.processor()}) with "
        f"{psutil.virtual_memory().total / 2**30:.0f} GiB, Python {platform.python_version()}, "
        + ", ".join(f"{name} {version(name)}" for name in packages)
        + ".",
        100,
    )
