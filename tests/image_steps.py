"""Follow the Dockerfile in a clean folder, then run its command as its user: `make test-image`.

It needs root, to become that user, and the package index. The Python that runs it stands in for
the base image's, and must be readable by all. Each absolute path is moved into the clean folder.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import urllib.request
from pathlib import Path

ROOT = Path(__file__).parents[1]
FOLDERS = re.compile(r"/(src|opt/queuewatch|var/lib/queuewatch|etc/queuewatch)\b")


def copy_context(target):
    """What .dockerignore lets through."""
    compiled = shutil.ignore_patterns("__pycache__", "kernels")
    target.mkdir()
    for name in re.findall(r"^!(.+)", (ROOT / ".dockerignore").read_text(), re.MULTILINE):
        if (ROOT / name).is_dir():
            shutil.copytree(ROOT / name, target / name, ignore=compiled)
        else:
            shutil.copy(ROOT / name, target)


def build(root):
    """The image's PATH, user, group and command. A stage leaves only what the next one copies."""
    text = FOLDERS.sub(rf"{root}/\1", (ROOT / "Dockerfile").read_text()).replace("\\\n", "")
    shell, image = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.defpath}"}, {}
    for word, rest in re.findall(r"^([A-Z]+) (.*)", text, re.MULTILINE):
        print(word, rest, flush=True)
        match word, rest.split():
            case "FROM", _:
                if root.exists():
                    root.rename(root.with_name("build"))
                root.mkdir()
            case "COPY", [".", target]:
                copy_context(Path(target))
            case "COPY", ["--from=build", source, target]:
                built = root.with_name("build") / Path(source).relative_to(root)
                shutil.copytree(built, target, symlinks=True)
            case "ARG" | "ENV", _:
                name, _, value = rest.partition("=")
                shell[name] = value.replace("$PATH", shell["PATH"])
            case "RUN", _:
                subprocess.run(rest, shell=True, check=True, env=os.environ | shell, cwd=root)
            case "USER" | "ENTRYPOINT" | "CMD" | "VOLUME" | "EXPOSE", _:
                image[word] = rest
            case _:
                raise NotImplementedError(word)
    command = json.loads(image["ENTRYPOINT"]) + json.loads(image["CMD"])
    return shell["PATH"], *map(int, image["USER"].split(":")), command


def main(folder):
    os.umask(0o022)
    folder.chmod(0o755)
    path, user, group, command = build(root := folder / "image")
    config = Path(command[-1])
    config.parent.mkdir(parents=True)
    state = root / "var/lib/queuewatch"
    config.write_text(f'state = "{state}"\n[http]\naddress = "127.0.0.1:0"\n[zeromq]\nlisten = "0"')
    as_user = {"user": user, "group": group, "extra_groups": [], "cwd": root, "text": True}
    as_user["env"] = {"PATH": path, "HOME": str(root)}
    writable = subprocess.check_output(["find", root, "-writable", "-not", "-type", "l"], **as_user)
    assert writable.split() == [str(state)], writable

    with subprocess.Popen(
        [*command, "--log-format=json"], stderr=subprocess.PIPE, **as_user
    ) as run:
        try:
            log = {}
            for line in run.stderr:
                print(line, end="")
                log |= json.loads(line)
                assert "compil" not in log["message"].lower()
                if log["message"].startswith("Ready."):
                    break
            feed = subprocess.check_output(["queuewatch", "simulate"], **as_user)
            send = ["queuewatch", "send", "-", "--to", log["listen"]]
            subprocess.run(send, input=feed, check=True, **as_user)
            opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            assert opener.open(f"{log['http']}/readyz").status == 200
        finally:
            run.terminate()
        print(rest := run.stderr.read())
    assert run.returncode == 0
    assert '"alarm"' in rest and "compil" not in rest.lower()
    assert (state / "state.sqlite").stat().st_uid == user
    print("The image's steps and its command work.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder).resolve())
