"""The examples in the README and the manual work, page by page and in order, and links lead on."""

import re
import shlex
from pathlib import Path

import pytest
import typer
import yaml

from plutocell.configs import apply_overrides, load_scenario
from plutocell.configs.unused import unused_settings
from plutocell.tools.cli.app import build_app, main
from plutocell.tools.experiments import workers
from plutocell.tools.experiments.points import needs_the_machine

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.DOTALL | re.MULTILINE)
# The other commands need a peer, radios or minutes. Their own tests run them; here they are parsed.
RUN_HERE = {"run", "init", "list", "compare", "sweep", "report", "decode", "plan-relays"}
FRAMES = 30
each_page = pytest.mark.parametrize("page", PAGES, ids=[page.name for page in PAGES])


def try_command(line):
    words = shlex.split(line, comments=True)
    starts = [i for i, word in enumerate(words) if Path(word).name == "plutocell"]
    if not starts or words[0] == "cd":
        return
    name, *arguments = (word for word in words[starts[0] + 1 :] if word != "&")
    command = typer.main.get_command(build_app(name)).commands[name]
    given = command.make_context(name, arguments.copy()).params
    if "config" in given and name != "node":
        scenario = load_scenario(given["config"], given.get("overrides") or ())
        if needs_the_machine(scenario) or scenario.scheduler.policy.startswith("tcp:"):
            return
    if name in RUN_HERE:
        brief = ["--frames", str(FRAMES)] if given.get("frames", 0) is None else []
        if name == "run":  # on a busy machine the fallback could take all of so few frames
            brief += ["--set", "scheduler.on_late=wait"]
        if name == "sweep":
            arguments[0] = shortened_sweep(arguments[0])
        with pytest.raises(SystemExit) as ended:
            main([name, *arguments, *brief])
        assert ended.value.code == 0, line


def shortened_sweep(file):
    """The same grid, with fewer frames in each run."""
    sweep = yaml.safe_load(Path(file).read_text())
    sweep["set"]["frames"] = FRAMES
    Path("sweep.yaml").write_text(yaml.safe_dump(sweep, sort_keys=False))
    return "sweep.yaml"


def try_scenario(text):
    if "stations" in yaml.safe_load(text):
        Path("shown.yaml").write_text(text)
        assert unused_settings(load_scenario("shown.yaml")) == []
    else:
        apply_overrides(load_scenario("loopback"), yaml.safe_load(text))


@pytest.mark.long
@each_page
def test_the_examples_work(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # Starting a worker costs more than all of its short runs.
    monkeypatch.setattr(workers, "usable_cores", lambda: 1)
    for folder in ("docs", "examples"):
        (tmp_path / folder).symlink_to(ROOT / folder)
    Path("cell.key").touch()
    names = {}
    for language, text in BLOCK.findall(page.read_text()):
        if language == "python":
            exec(text, names)
        elif language == "yaml":
            try_scenario(text)
        elif language == "sh":
            for line in text.splitlines():
                try_command(line)


@each_page
def test_links_lead_to_files_and_headings(page):
    for link in re.findall(r"\]\((?!https:)([^)]+)\)", BLOCK.sub("", page.read_text())):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page_and_shows_the_example_policy():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"({page.relative_to(ROOT)})" not in readme] == []
    example = (ROOT / "examples" / "my_policy.py").read_text()
    assert example == (ROOT / "tools" / "cli" / "starter" / "my_policy.py").read_text()
    assert example.split("\n\n", 1)[1] in readme
