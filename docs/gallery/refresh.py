"""Put a results folder's pictures and checks into the gallery, keeping the prose.

    python docs/gallery/refresh.py results [PAPER ...]

A page marks the place for a config with a line `<!-- bairey/fig2a -->` and a later line
`<!-- end -->`. The data come from the results, and the panels and checks from the config.
"""

import argparse
import io
import json
import re
import shlex
from pathlib import Path

from PIL import Image

import hoi_jax as hoi
from hoi_jax.experiments.report.notes import status_notes

GALLERY = Path(__file__).parent
PLACE = re.compile(r"^<!-- (\S+/\S+) -->\n.*?^<!-- end -->$", re.MULTILINE | re.DOTALL)
MOST_BYTES = 200_000
# The command's advice is for someone who is running a study, and the index explains the statuses.
ADVICE = re.compile(
    r" (Raise |Run it |Compare other |Start from |To leave such |This is usual|A run that "
    r"|An undecided run |A member that ).*?\.(?= [A-Z0-9]|$)"
)


def small_png(experiment: hoi.Experiment) -> bytes:
    """The figure, at the highest resolution that is light enough for a repository."""
    figure = experiment.figure()
    for dpi in (150, 120, 100, 80, 60):
        drawn, packed = io.BytesIO(), io.BytesIO()
        figure.savefig(drawn, format="png", dpi=dpi)
        image = Image.open(drawn).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
        image.save(packed, format="png", optimize=True)
        if packed.tell() < MOST_BYTES:
            break
    return packed.getvalue()


def section(name: str, experiment: hoi.Experiment) -> str:
    """The picture, the command, the statuses and the checks, as Markdown."""
    command = f"hoi-jax run {name}" + " --quick" * (experiment.attrs["scale"] == "quick")
    for key, value in json.loads(experiment.attrs.get("changes", "{}")).items():
        command += f" --set {shlex.quote(f'{key}={toml(value)}')}"
    for file in json.loads(experiment.attrs.get("loaded", "{}")):
        command += f" --load {shlex.quote(file)}"
    lines = [f"![{experiment.attrs['title']}]({name}.png)", "", f"`{command}`", ""]
    if experiment.checks:
        lines += ["| claim | reference | measured | verdict |", "|---|---|---|---|"]
        for check in experiment.checks:
            cells = [re.sub(r"([|*])", r"\\\1", cell) for cell in check.in_words()]
            cells[-1] = cells[-1].replace("miss", "**miss**")
            lines.append(f"| {' | '.join(cells)} |")
        lines.append("")
    for note in status_notes(experiment.studies):
        lines += [ADVICE.sub("", note), ""]
    return "\n".join([f"<!-- {name} -->", *lines, "<!-- end -->"])


def toml(value: object) -> str:
    """A value as `--set` reads it."""
    if isinstance(value, dict):
        return "{" + ",".join(f"{key}={toml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ",".join(map(toml, value)) + "]"
    return json.dumps(value)


def refresh(page: Path, results: Path) -> None:
    """Fill in each place on `page` for which `results` has data."""

    def filled(place: re.Match[str]) -> str:
        name = place[1]
        if not (results / name / "data.nc").exists():
            print(f"{name}: no results; left as it is")
            return place[0]
        experiment = hoi.load_experiment(results / name, config=name)
        picture = page.parent / f"{name}.png"
        picture.parent.mkdir(exist_ok=True)
        picture.write_bytes(small_png(experiment))
        return section(name, experiment)

    page.write_text(PLACE.sub(filled, page.read_text(encoding="utf-8")), encoding="utf-8")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("results", type=Path, help="the folder given to hoi-jax run --out")
    parser.add_argument("papers", nargs="*", default=["*"], help="by default, all")
    options = parser.parse_args()
    for paper in options.papers:
        for page in sorted(GALLERY.glob(f"{paper}.md")):
            refresh(page, options.results)
