"""Full-length jobs, the installed package and the manual."""

import json
import re
import shutil
import sys

import numpy as np
import pytest

from sam_hpc import Result
from sam_hpc.job.registry import MODELS, model_module
from sam_hpc.job.schema import Tables
from tests.support import BIN, ENVIRONMENT, JOBS, ROOT, energies, execute, flags, mpiexec, sam_hpc

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def checked(words, **options):
    done = execute([str(word) for word in words], timeout=600, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.slow
def test_thirty_two_modes_give_the_papers_constants(tmp_path):
    sam_hpc("run", JOBS / "i2_kr_32.toml", "-o", tmp_path, ranks=2)
    fit = Result.open(tmp_path).birge_sponer
    assert (round(fit.omega_e_cm1, 1), round(fit.omega_e_xe_cm1, 2)) == (211.8, 0.63)


@pytest.mark.slow
def test_phase_holds_through_a_long_chaotic_trajectory():
    from benchmarks.phase import phases

    assert np.abs(phases(108, 60, 4, 2**17) - phases(108, 60, 8, 2**17)).max() < 1


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_installed_package_works_outside_the_checkout(tmp_path, source):
    requirement = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        checked([sys.executable, "-m", "build", "--outdir", tmp_path, ROOT])
        (requirement,) = tmp_path.glob("*.whl")
    checked([sys.executable, "-m", "pip", "install", "--no-deps", "--target", tmp_path / "site", requirement])
    options = {"cwd": tmp_path, "env": ENVIRONMENT | {"PYTHONPATH": str(tmp_path / "site")}}
    assert str(tmp_path) in checked([sys.executable, "-c", "import sam_hpc; print(sam_hpc.__file__)"], **options)
    program, shorter = tmp_path / "site/bin/sam-hpc", flags(propagation={"steps": 1024}) * (source == "git")
    checked([program, "init", "i2_kr_108"], **options)
    assert "v=5" in checked([*mpiexec(2), program, "run", "i2_kr_108.toml", "-o", "out", *shorter], **options)
    assert json.loads((tmp_path / "out/summary.json").read_text())["complete"]
    if source == "wheel":
        spacings = np.diff(energies(Result.open(tmp_path / "out")))
        assert np.nanmax(np.abs(spacings - (211.8 - 1.26 * np.arange(1, 6)))) < 1.5


def blocks(page):
    """(file name, language, text) of each fenced block. A line such as `name`: before it names the file."""
    return re.findall(r"(?:^`(\S+)`:\n)?^```(\w+)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if {"sh", "python"} & {block[1] for block in blocks(page)}], ids=lambda p: p.name
)
def test_examples_in_the_manual_run(tmp_path, page):
    """`sh` and `python` blocks are run. `bash` blocks install, or need a cluster or an hour."""
    pytest.importorskip("tblite")
    for name, language, text in blocks(page):
        if name:
            (tmp_path / name).write_text(text)
        elif language in ("sh", "python"):
            interpreter = [shutil.which("bash"), "-e"] if language == "sh" else [BIN / "python"]
            checked([*interpreter, "-c", text], cwd=tmp_path)
    summaries = [json.loads(path.read_text()) for path in tmp_path.glob("*/summary.json")]
    assert summaries and all(summary["complete"] for summary in summaries)
    assert not [level for summary in summaries for level in summary["levels"] if level["flag"]]


def test_job_reference_names_every_key():
    page = (ROOT / "docs/job.md").read_text()
    tables = [model_module(name).Settings for name in MODELS]
    tables += [field.annotation for name, field in Tables.model_fields.items() if name != "system"]
    assert not [key for table in tables for key in table.model_fields if f"`{key}`" not in page]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_in_the_manual_resolve(page):
    for target, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
