"""What the Dockerfile would build, made without Docker: a read-only install of the wheel."""

import os
import re
import shutil
import site
import subprocess
import sys
import sysconfig
import venv
from dataclasses import dataclass
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def instructions(name):
    """The arguments of these instructions in the Dockerfile's last stage."""
    stage = (ROOT / "Dockerfile").read_text().rpartition("\nFROM ")[2]
    return re.findall(rf"^{name} (.*)", stage, re.MULTILINE)


def copy_build_context(target):
    """.dockerignore leaves out everything, and then names what is let in."""
    lines = (ROOT / ".dockerignore").read_text().splitlines()
    assert "*" in lines
    target.mkdir()
    for name in (line[1:] for line in lines if line.startswith("!")):
        if (ROOT / name).is_dir():
            ignore = shutil.ignore_patterns("__pycache__")
            shutil.copytree(ROOT / name, target / name, ignore=ignore)
        else:
            shutil.copy(ROOT / name, target)
    return target


def install(source, prefix):
    """Build and install offline, into an environment that borrows this one's dependencies."""
    pip = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
    offline = ["--no-index", "--no-deps", "--no-cache-dir"]
    wheels = source.parent / "wheels"
    build = ["wheel", *offline, "--no-build-isolation", "--check-build-dependencies"]
    subprocess.run([*pip, *build, "--wheel-dir", wheels, source], check=True)
    venv.create(prefix, symlinks=True)
    python = ["--python", prefix / "bin" / "python"]
    subprocess.run([*pip, *python, "install", *offline, *wheels.iterdir()], check=True)
    packages = Path(sysconfig.get_path("purelib", "venv", {"base": prefix}))
    # A plain path: the .pth files there are not read, so an editable install stays out of sight.
    (packages / "borrowed.pth").write_text("\n".join(site.getsitepackages()))


def set_writable(folder, writable):
    for path in (folder, *folder.rglob("*")):
        if not path.is_symlink():
            mode = path.stat().st_mode
            path.chmod(mode | 0o200 if writable else mode & ~0o222)


@dataclass
class Image:
    """The image's folders, under `root`."""

    root: Path
    workdir: Path
    environment: dict
    user: str

    def start(self, command, **options):
        # Root would ignore the permissions that make the install read-only.
        drop = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"]
        return subprocess.Popen(
            [*drop, *command] if os.geteuid() == 0 else command,
            cwd=self.workdir,
            env=self.environment,
            stdout=subprocess.PIPE,
            text=True,
            **options,
        )

    def run(self, command):
        process = self.start(command, stderr=subprocess.PIPE)
        out, err = process.communicate()
        return subprocess.CompletedProcess(command, process.returncode, out, err)


@pytest.fixture(scope="session")
def image(tmp_path_factory):
    if sys.platform != "linux":
        pytest.skip("the image is a Linux one")
    scratch = tmp_path_factory.mktemp("image")
    context, root = copy_build_context(scratch / "context"), scratch / "root"
    workdir = root / instructions("WORKDIR")[-1].lstrip("/")
    for source, target in (line.split()[-2:] for line in instructions("COPY")):
        if source.startswith("/"):  # from the build stage
            install(context, root / target.lstrip("/"))
        else:
            (workdir / target).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(context / source, workdir / target)
    environment = {}
    for name, value in (line.split("=", 1) for line in instructions("ENV")):
        moved = f"{root}{value}" if value.startswith("/") else value
        environment[name] = moved.replace("$PATH", os.environ["PATH"])
    volumes = [root / "data", root / "cache"]
    for volume in volumes:
        volume.mkdir()
    set_writable(root, False)
    for volume in volumes:
        set_writable(volume, True)
    yield Image(root, workdir, environment, instructions("USER")[-1])
    set_writable(root, True)
