"""The report of a build: one HTML page that loads nothing and runs nothing."""

import math
from base64 import b64encode
from collections.abc import Mapping
from html import escape

import numpy as np

from pipeline.eim.interpolant import EmpiricalInterpolant
from romhom._support.display import html_table
from romhom.interpolant import BuildRecord, Interpolant
from romhom.plots import Plot, plot_basis, plot_convergence, plot_error_range

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; background: white;
       max-width: 46rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #ccc }
table { border-collapse: collapse; margin: 1rem 0 }
th, td { padding: 0.15rem 1.2rem 0.15rem 0; vertical-align: top }
th { font-weight: normal; color: #555; text-align: left; min-width: 8rem }
img { max-width: 100% }
pre { background: #f4f4f4; padding: 0.8rem; white-space: pre-wrap }
.times { width: 100% }
.times td { text-align: right; white-space: nowrap }
.times td:last-child { width: 50%; vertical-align: middle }
.times div { height: 0.9rem; background: #1f77b4 }
"""

_NO_RECORD = "<p>The file holds no record of this.</p>"


def report_page(interpolant: Interpolant | EmpiricalInterpolant, name: str) -> str:
    """Return the page. `name`, and all text from the interpolant's file, is escaped."""
    if isinstance(interpolant, EmpiricalInterpolant):
        return _page(name, _sections_of_rows(interpolant))
    sections = {
        "What was trained": _training(interpolant),
        "Convergence": _convergence(interpolant),
        "Nodes and basis": _figure(
            plot_basis(interpolant),
            "Each basis function is 1 at its own node and 0 at the others. Parity gives the "
            "other half of the axis.",
        ),
        "Error over the range": _figure(
            plot_error_range(interpolant),
            "Measured for this page, over all pairs of modes, at the samples of the axis and "
            "halfway between them.",
        ),
        "Where the time went": _times(interpolant.record.seconds),
    }
    return _page(name, sections)


def _sections_of_rows(found: EmpiricalInterpolant) -> dict[str, str]:
    trained = {
        "training rows": f"{found.training_rows:,}",
        "validation rows": f"{found.validation_rows:,}",
        "columns": f"{found.basis.shape[1]:,}, of {found.basis.dtype}",
        "tolerance": f"{found.tolerance:g}",
    }
    result = {
        "nodes": len(found.nodes),
        "error on the training rows": _error(found.pass_errors[-1]),
        "error on the validation rows, before any was fed back": _error(found.validation_error),
        "error in each pass": ", ".join(map(_error, found.pass_errors)),
    }
    plot, rank = Plot(width=8.4), np.arange(1, len(found.nodes) + 1)
    left, right = plot.subplots(1, 2, sharex=True)
    left.semilogy(rank, found.convergence, ".-")
    left.axhline(found.tolerance, color="grey", linestyle="--")
    left.set(xlabel="node, in the order of selection", ylabel="residual that it removed")
    right.plot(rank, found.nodes, ".", color="black")
    right.set(xlabel="node, in the order of selection", ylabel="column")
    caption = "Residuals are relative to each row's largest modulus. Dashes mark the tolerance."
    return {
        "What was trained": html_table("Rows", trained),
        "Convergence": html_table("Result", result) + _figure(plot, caption),
        "Where the time went": _times(found.seconds),
    }


def _page(name: str, sections: dict[str, str]) -> str:
    body = "\n".join(f"<h2>{title}</h2>\n{content}" for title, content in sections.items())
    return f"""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<title>{escape(name)}: romhom build report</title>
<style>{_STYLE}</style>
</head>
<body>
<h1>Build report: {escape(name)}</h1>
{body}
</body>
</html>
"""


def _training(interpolant: Interpolant) -> str:
    record = interpolant.record
    outgoing = interpolant.beam_out or "equal to q (mode-matched)"
    if defocus := interpolant.defocus_range:
        outgoing = "any spot size of q, and a defocus of {:.4g} to {:.4g} 1/m".format(*defocus)
    offset = "{:.4g} to {:.4g} m, to either side".format(*interpolant.offset_range)
    facts = {
        "modes": f"every pair n, n′ ≤ {interpolant.max_order}",
        "beam q": interpolant.beam,
        "beam q′": outgoing,
        "offset": offset if interpolant.max_offset else "none (centred)",
        "spot size of q": "{:.4g} to {:.4g} m".format(*interpolant.spot_range),
        "wavelength": f"{1e9 * interpolant.wavelength:.6g} nm",
        "half axis": f"{interpolant.x.size:,} samples, to {interpolant.half_width:.6g} m",
        "training rows": f"{record.training_rows:,}" if record.training_rows else "not recorded",
        "tolerance": f"{interpolant.tolerance:g}",
    }
    specification = f"<pre>{escape(str(record.specification))}</pre>" * bool(record.specification)
    return html_table("Training space", facts) + specification


def _convergence(interpolant: Interpolant) -> str:
    record = interpolant.record
    if not record.convergence:
        return _NO_RECORD
    return html_table("Result", _outcome(interpolant.size, record)) + _figure(
        plot_convergence(interpolant),
        "Errors are relative to each kernel's maximum. The residual need not fall at every step: "
        "a node that removes one row's peak can raise another's.",
    )


def _outcome(size: int, record: BuildRecord) -> dict[str, object]:
    return {
        "nodes": size,
        "error on the training space": _error(record.training_error),
        "error off the grid": _error(record.validation_error),
        "error in each pass": ", ".join(map(_error, record.pass_errors)) or "not recorded",
        "reason for stopping": record.stop_reason or "not recorded",
    }


def _times(seconds: Mapping[str, float]) -> str:
    total = sum(seconds.values())
    if not total > 0:
        return _NO_RECORD
    rows = "".join(
        f"<tr><th>{escape(stage)}</th><td>{time:,.2f} s</td><td>{time / total:.0%}</td>"
        f'<td><div style="width: {time / total:.1%}"></div></td></tr>'
        for stage, time in seconds.items()
    )
    last = f"<tr><th>total</th><td>{total:,.2f} s</td><td></td><td></td></tr>"
    return f'<table class="times">{rows}{last}</table>'


def _figure(plot: Plot, caption: str) -> str:
    image = b64encode(plot._repr_png_()).decode()
    return f'<img src="data:image/png;base64,{image}" alt="{escape(caption)}"><p>{caption}</p>'


def _error(value: float) -> str:
    return f"{value:.2g}" if math.isfinite(value) else "not recorded"
