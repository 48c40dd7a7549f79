"""Draws the reference jobs beside their ceilings."""

import statistics
from pathlib import Path

from in_memory import Samples, yardstick
from jobs import Job

LEFT, WIDTH, ROW, TOP = 130, 460, 30, 44


def draw(samples: dict[Job, Samples], path: Path) -> None:
    rates = {job.name: (statistics.median(each.weir) / 1e6, statistics.median(each.yardstick) / 1e6)
             for job, each in samples.items() if yardstick(job) is None and each.yardstick}
    scale = WIDTH / max(max(pair) for pair in rates.values())
    shapes = [f'<text x="{LEFT}" y="22">Million records a second on one core: '
              '<tspan fill="#1565c0" font-weight="bold">Weir</tspan> and '
              '<tspan fill="#777">the ceiling</tspan></text>']
    for row, (name, (weir, ceiling)) in enumerate(rates.items()):
        y = TOP + row * ROW
        shapes += [
            f'<text x="{LEFT - 8}" y="{y + 15}" text-anchor="end">{name}</text>',
            f'<rect x="{LEFT}" y="{y}" width="{ceiling * scale:.0f}" height="22" fill="#ccc"/>',
            f'<rect x="{LEFT}" y="{y + 5}" width="{weir * scale:.0f}" height="12" fill="#1565c0"/>',
            f'<text x="{LEFT + max(weir, ceiling) * scale + 8:.0f}" y="{y + 15}">'
            f'{weir:.1f} of {ceiling:.1f}</text>']
    size = f'width="{LEFT + WIDTH + 120}" height="{TOP + len(rates) * ROW + 8}"'
    path.write_text("\n".join([
        f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="sans-serif" font-size="13">',
        f'<rect {size} fill="white"/>', *shapes, "</svg>", ""]))
