"""Profiles, and job scripts as text. The directives expected are those of each scheduler's manual."""

import json
import os
import subprocess
from pathlib import Path

import pytest
from support.commands import torusweep

import torusweep as ts
from torusweep.cluster.queues import Job, Queue
from torusweep.cluster.scripts import job_script
from torusweep.cluster.workspace import Workspace
from torusweep.surveys.spec.profiles import load_profile

SETTINGS = {"account": "moon 1", "queue": "long", "cores": 4, "memory": "8GiB", "walltime": "1-02:30:00"}


@pytest.mark.parametrize(
    ("kind", "lines"),
    [
        (
            "slurm",
            [
                "#SBATCH -A 'moon 1'",
                "#SBATCH -p long",
                "#SBATCH --cpus-per-task=4",
                "#SBATCH --mem=8G",
                "#SBATCH -t 26:30:00",
            ],
        ),
        (
            "pbs",
            [
                "#PBS -A 'moon 1'",
                "#PBS -q long",
                "#PBS -l select=1:ncpus=4:mem=8192MB",
                "#PBS -l walltime=26:30:00",
            ],
        ),
        (
            "sge",
            ["#$ -P 'moon 1'", "#$ -q long", "#$ -pe smp 4", "#$ -l mem_free=2048M", "#$ -l h_rt=26:30:00"],
        ),
        ("lsf", ["#BSUB -P 'moon 1'", "#BSUB -q long", "#BSUB -n 4", "#BSUB -W 26:30"]),
    ],
)
def test_directives(kind, lines, tmp_path):
    directives = ["-pe smp 4"] if kind == "sge" else []
    profile = {"kind": kind, **SETTINGS, "modules": ["gcc/12"], "directives": directives}
    scripts = ts.submit("quickstart", tmp_path / "out.zarr", profile, dry_run=True)
    assert {*lines, "module load gcc/12 || exit"} <= set(
        scripts.partition("# Each worker job")[2].splitlines()
    )
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("kind", ["slurm", "pbs", "sge", "lsf"])
def test_any_path_stays_text(kind, tmp_path, monkeypatch):
    folder = tmp_path / "a b'\"$(touch x)`touch y`\n#SBATCH %j\r\n#$ -q é\\n\x1b1"
    folder.mkdir()
    monkeypatch.chdir(folder)
    (folder / "in.json").write_text("[1]")
    script = job_script(load_profile(kind), "name", folder, "json.tool", [str(folder / "in.json")])
    assert not [line for line in script.splitlines() if line.startswith(("#SBATCH %j", "#$ -q"))]
    ids = dict.fromkeys(("SLURM_JOB_ID", "PBS_JOBID", "JOB_ID", "LSB_JOBID"), "7.server")
    subprocess.run(["bash"], input=script, text=True, cwd=tmp_path, env=os.environ | ids, check=True)
    assert json.loads((folder / "7.log").read_text()) == [1]
    assert {path.name for path in tmp_path.rglob("*")} == {folder.name, "in.json", "7.log"}


SGE_JOB = "<job_list><JB_job_number>{}</JB_job_number><JB_name>{}</JB_name><state>{}</state></job_list>"


@pytest.mark.parametrize("kind", ["pbs", "sge", "lsf"])
def test_the_answers_of_other_schedulers_are_understood(kind, tmp_path, monkeypatch):
    queue = Queue(kind, Workspace(tmp_path), "worker")
    listing = "".join(
        SGE_JOB.format(*job) for job in [(7, queue.name, "r"), (8, queue.name, "qw"), (9, "other", "r")]
    )
    programs = {
        "qsub": "echo 7.server",
        "bsub": "echo 'Job <7> is submitted to queue <normal>.'",
        "qselect": 'if [ "$6" = R ]; then echo 7.server; else echo 8.server; fi',
        "qstat": f"echo '<job_info>{listing}</job_info>'",
        "bjobs": "printf '6 DONE\\n7 RUN\\n8 PEND\\n'",
    }
    for name, body in programs.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert queue.submit("") == "7"
    assert queue.jobs() == [Job("7", True), Job("8", False)]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('waltime = "01:00:00"', "line 2: waltime: unknown setting; did you mean 'walltime'"),
        ('walltime = "10:00"', "line 2: walltime: .*HH:MM:SS"),
        ("memory = 2", "line 2: memory: .*with its unit"),
        ('account = "a\\nb"', "line 2: account: should be one line"),
        ("jobs = 2\nmax_jobs = 4", "not both"),
        ("cores = 0", "line 2: cores"),
    ],
)
def test_mistakes_are_named(line, message, tmp_path):
    (tmp_path / "p.toml").write_text(f'kind = "slurm"\n{line}\n')
    with pytest.raises(ts.InputError, match=message):
        load_profile(tmp_path / "p.toml")


def test_a_profile_as_windows_saves_it(tmp_path):
    (tmp_path / "p.toml").write_text('Kind = " SLURM"\r\nwalltime = 02:00:00\r\n', encoding="utf-16")
    assert load_profile(tmp_path / "p.toml") == load_profile({"kind": "slurm", "walltime": "02:00:00"})


def test_an_adaptive_count_follows_the_tasks():
    profile = load_profile({"kind": "slurm", "cores": 4, "min_jobs": 1, "max_jobs": 5})
    assert [profile.jobs_for(tasks) for tasks in (0, 4, 9, 1000)] == [1, 1, 3, 5]


@pytest.mark.usefixtures("toy_folder")
def test_without_a_scheduler_the_error_says_so(monkeypatch):
    monkeypatch.setenv("PATH", "")
    done = torusweep("submit", "garden.toml", "-o", "out.zarr", "--cluster", "pbs")
    assert (done.returncode, "no qselect on this machine" in done.stderr) == (3, True)
    assert not Path("out.zarr.work").exists()
