"""A real Slurm of one node, with its own key, ports and state, all in one temporary folder."""

import getpass
import ipaddress
import os
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from mlmcuq.parallel.ranks import end_with_parent
from tests.support import command_environment

CORES = 4
"""Whatever the machine has."""
PATIENCE = 300
CONFIG = """\
ClusterName=mlmcuq
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters={binding}
SlurmUser={user}
SlurmdUser={user}
AuthType=auth/munge
AuthInfo=socket={folder}/munge.socket,cred_expire=5
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
TmpFS={folder}
MailProg=/bin/true
MpiDefault=none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1,bf_interval=1
SlurmdParameters=config_overrides
MinJobAge=3600
KillWait=30
NodeName={host} NodeAddr=127.0.0.1 CPUs={cores} RealMemory=16000
PartitionName=main Nodes=ALL Default=YES MaxTime=60
"""


def wait_for(condition, what):
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.1)
    return found


@dataclass
class Cluster:
    environment: dict

    def __call__(self, *command, folder=None, text=None, status=0):
        done = subprocess.run(
            list(map(str, command)),
            cwd=folder,
            env=self.environment,
            input=text or "",
            capture_output=True,
            text=True,
            timeout=PATIENCE,
        )
        assert status is None or done.returncode == status, done.stdout + done.stderr
        return done

    def submit(self, folder, *arguments, text=None):
        return self("sbatch", "--parsable", *arguments, folder=folder, text=text).stdout.strip()

    def field(self, job, name):
        return self("squeue", "-h", "-t", "all", "-j", job, "-O", f"{name}:").stdout.removesuffix("\n")

    def ending(self, job):
        """The state, exit status and count of restarts, once the job has left the queue for good."""
        wait_for(lambda: job not in self("squeue", "-h", "-o", "%i").stdout.split(), f"job {job} to end")
        state, code, restarts = (self.field(job, name) for name in ("State", "exit_code", "RestartCnt"))
        return state, int(code) >> 8, int(restarts)

    def clear(self):
        self("scancel", "--me", "--full", "--signal=KILL", "--state=RUNNING", status=None)
        self("scancel", "--me", status=None)
        wait_for(lambda: not self("squeue", "-h", status=None).stdout, "the queue to empty")


@contextmanager
def running():
    with ExitStack() as stack:
        # Not pytest's folder: the path of a socket must be short.
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm-")))
        for name in ("state", "spool"):
            (folder / name).mkdir()
        (folder / "munge.key").touch(0o600)
        (folder / "munge.key").write_bytes(os.urandom(128))
        host = socket.gethostname()
        # Slurm listens either on the address of the host's name, or on all of them.
        local = socket.gethostbyname(host)
        on_loopback = ipaddress.ip_address(local).is_loopback
        config = CONFIG.format(
            folder=folder,
            host=host.split(".")[0],
            user=getpass.getuser(),
            ports=_free_ports(2),
            cores=CORES,
            binding="NoCtldInAddrAny,NoInAddrAny" * on_loopback,
        )
        (folder / "slurm.conf").write_text(config.replace("127.0.0.1", local) if on_loopback else config)

        # No variable of a site's Slurm may lead a command there.
        inherited = command_environment().items()
        environment = {k: v for k, v in inherited if not k.startswith(("SLURM", "SBATCH", "SRUN", "SALLOC"))}
        cluster = Cluster(environment | {"SLURM_CONF": str(folder / "slurm.conf")})
        files = {"socket": "socket", "key-file": "key", "pid-file": "pid", "seed-file": "seed"}
        munge = [f"--{option}={folder}/munge.{suffix}" for option, suffix in files.items()]
        stack.enter_context(_daemon(cluster, folder, "munged", "--foreground", "--force", *munge))
        wait_for((folder / "munge.socket").exists, "munged")
        daemons = [
            stack.enter_context(_daemon(cluster, folder, name, "-D")) for name in ("slurmctld", "slurmd")
        ]

        def ready():
            logs = "".join(path.read_text() for path in folder.glob("*.log"))
            assert all(daemon.poll() is None for daemon in daemons), logs
            return cluster("sinfo", "-h", "-o", "%T", status=None).stdout.strip() == "idle"

        wait_for(ready, "the node to come up")
        stack.callback(cluster.clear)
        yield cluster


@contextmanager
def _daemon(cluster, folder, name, *options):
    program = shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin")
    assert program, f"{name} is not installed. `make test-slurm` installs it."
    with (folder / f"{name}.log").open("w") as log:
        process = subprocess.Popen(
            [program, *options],
            cwd=folder,
            env=cluster.environment,
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            start_new_session=True,  # at Ctrl-C, they must last until their jobs are cancelled
            preexec_fn=end_with_parent,
        )
    try:
        yield process
    finally:
        children = []
        with suppress(psutil.NoSuchProcess):
            children = psutil.Process(process.pid).children(recursive=True)
        process.send_signal(signal.SIGTERM)
        with suppress(subprocess.TimeoutExpired):
            process.wait(20)
        process.kill()
        process.wait()
        for child in children:
            with suppress(psutil.NoSuchProcess):
                child.kill()


def _free_ports(count):
    with ExitStack() as stack:
        return [
            stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(count)
        ]
