"""Two hosts on this machine: network namespaces joined by one cable, with no route to anywhere else.

Each has its own name and temporary folder. They share the disk, as the nodes of a cluster do.
"""

import os
import shlex
import shutil
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from tests.slurm.cluster import wait_for
from tests.support import command_environment

ADDRESSES = {"north": "192.0.2.1", "south": "192.0.2.2"}
"""From the block that is kept for examples."""
ENTER = """\
#!/bin/sh
# enter HOST COMMAND...
exec {ip} netns exec "{prefix}-$1" unshare --uts --ipc --mount sh -ec '
  hostname "$0"
  mount --bind {folder}/hosts /etc/hosts
  mount --bind {folder}/nsswitch.conf /etc/nsswitch.conf
  export TMPDIR={folder}/$0
  exec "$@"' "$@"
"""
LOGIN = """\
#!/bin/sh
# Stands for ssh: a shell on the other host, which has a login's variables and none of the caller's.
host=$1
shift
cd /
env -i {variables} {folder}/enter "$host" setsid --fork --wait sh -c "$*" || exit 255
"""


def ip(*arguments):
    return subprocess.run([_program(), *arguments], check=True, capture_output=True, text=True).stdout


def _program():
    found = shutil.which("ip", path=f"{os.environ['PATH']}:/usr/sbin")
    assert found, "ip is not installed. `make test-slurm` installs it."
    return found


@dataclass
class Hosts:
    folder: Path
    prefix: str

    def start(self, host, command, folder, **variables):
        """A process on that host, whose mpiexec can reach the other. Its output goes to `log`."""
        agent = {"PRTE_MCA_plm_ssh_agent": str(self.folder / "login")}
        inherited = {k: v for k, v in command_environment().items() if not k.startswith(("SLURM", "PBS"))}
        with (folder / "log").open("w") as log:
            return subprocess.Popen(
                [self.folder / "enter", host, *map(str, command)],
                cwd=folder,
                env=inherited | agent | variables,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )

    def processes(self, host):
        return [int(pid) for pid in ip("netns", "pids", f"{self.prefix}-{host}").split()]

    def cable(self, host, state):
        ip("-n", f"{self.prefix}-{host}", "link", "set", "cable", state)

    def freeze(self, host):
        """With its cable down too, it is as silent as one that has lost its power."""
        for pid in self.processes(host):
            with suppress(psutil.NoSuchProcess):
                psutil.Process(pid).suspend()

    def kill(self, host):
        def gone():
            for pid in (found := self.processes(host)):
                with suppress(psutil.NoSuchProcess):
                    psutil.Process(pid).kill()
            return not found

        wait_for(gone, f"the processes of {host} to end")


@contextmanager
def connected():
    with ExitStack() as stack:
        # Not pytest's folder: the path of a socket must be short.
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="hosts-")))
        hosts = Hosts(folder, f"mlmcuq-{folder.name}")
        spaces = {host: f"{hosts.prefix}-{host}" for host in ADDRESSES}
        for host, space in spaces.items():
            (folder / host).mkdir()
            ip("netns", "add", space)
            stack.callback(ip, "netns", "delete", space)
            stack.callback(hosts.kill, host)
        peer = ["peer", "name", "cable", "netns", spaces["south"]]
        ip("-n", spaces["north"], "link", "add", "name", "cable", "type", "veth", *peer)
        for host, space in spaces.items():
            ip("-n", space, "address", "add", f"{ADDRESSES[host]}/24", "dev", "cable")
            ip("-n", space, "link", "set", "lo", "up")
            hosts.cable(host, "up")

        names = {"localhost": "127.0.0.1"} | ADDRESSES
        (folder / "hosts").write_text("".join(f"{address} {name}\n" for name, address in names.items()))
        (folder / "nsswitch.conf").write_text("passwd: files\ngroup: files\nhosts: files\n")
        login = [
            f"{name}={os.environ[name]}" for name in ("PATH", "HOME", "PYTHONPATH") if name in os.environ
        ]
        words = {"ip": _program(), "prefix": hosts.prefix, "folder": folder, "variables": shlex.join(login)}
        for name, text in {"enter": ENTER, "login": LOGIN}.items():
            (folder / name).write_text(text.format(**words))
            (folder / name).chmod(0o755)
        yield hosts
