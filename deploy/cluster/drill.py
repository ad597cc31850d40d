#!/usr/bin/env python3
"""The failover drill: drill.py PATH_TO_LRF

Runs the files beside this one on loopback: three etcd members, three Patroni hosts, HAProxy and two
gateways. Under a steady stream of calls it kills the PostgreSQL primary, then the active gateway.
It exits 1 if an acknowledged report was lost, an answer was another caller's, or the record does not verify.
"""

import contextlib
import glob
import http.client
import itertools
import os
import re
import secrets
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from string import Template

HOSTS = "abc"
KEYS = 20
PAUSE = 0.1
PHASE = 10
ACCOUNT = "postgres" if os.geteuid() == 0 else None


def address() -> str:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"127.0.0.1:{probe.getsockname()[1]}"


def request(where: str, path: str, body: str | None = None) -> tuple[int, str]:
    try:
        with contextlib.closing(http.client.HTTPConnection(where, timeout=20)) as link:
            link.request("GET" if body is None else "POST", path, body)
            reply = link.getresponse()
            return reply.status, reply.read().decode()
    except (OSError, http.client.HTTPException):
        return 0, ""


def until(what: str, check: Callable[[], object], seconds: float = 120) -> None:
    deadline = time.monotonic() + seconds
    while not check():
        if time.monotonic() > deadline:
            raise TimeoutError(f"not within {seconds} s: {what}")
        time.sleep(0.1)


class Site:
    """The processes, all in one temporary folder."""

    def __init__(self, lrf: str, folder: Path) -> None:
        self.lrf, self.folder, self.password = lrf, folder, secrets.token_hex(12)
        self.programs = max(glob.glob("/usr/lib/postgresql/*/bin"), key=lambda path: float(path.split("/")[-2]))
        parts = ["etcd_client", "etcd_peer", "patroni", "postgres", "gateway", "admin"]
        self.at = {f"{part}_{host}": address() for part in parts for host in HOSTS}
        self.at |= {"database": address(), "mlp": address()}
        self.processes: dict[str, subprocess.Popen[bytes]] = {}

    def spawn(self, name: str, *command: str, user: str | None = None) -> None:
        with (self.folder / f"{name}.log").open("w") as log:
            self.processes[name] = subprocess.Popen(command, stdout=log, stderr=log, user=user, cwd=self.folder)

    def fill(self, template: str, host: str) -> str:
        ports = {name.replace("_", "_port_"): value.split(":")[1] for name, value in self.at.items()}
        values = ports | self.at
        values |= {name[:-2]: value for name, value in self.at.items() if name.endswith(f"_{host}")}
        values |= {"name": host, "folder": str(self.folder), "programs": self.programs, "password": self.password}
        values["subnet"] = "127.0.0.1/32"
        values["etcd_clients"] = ",".join(self.at[f"etcd_client_{other}"] for other in HOSTS)
        values["etcd_cluster"] = ",".join(f"{other}=http://{self.at[f'etcd_peer_{other}']}" for other in HOSTS)
        path = self.folder / f"{host}-{template}"
        path.write_text(Template((Path(__file__).parent / template).read_text()).safe_substitute(values))
        return str(path)

    def host_that_is(self, role: str) -> str | None:
        return next((host for host in HOSTS if request(self.at[f"patroni_{host}"], f"/{role}")[0] == 200), None)

    def is_ready(self, host: str) -> bool:
        return request(self.at[f"admin_{host}"], "/readyz")[1] == "ready\n"

    def url(self, user: str) -> str:
        return f"postgres://{user}:{self.password}@{self.at['database']}/{user}"

    def sql(self, user: str, statement: str) -> subprocess.CompletedProcess[str]:
        command = [f"{self.programs}/psql", self.url(user), "-Atc", statement]
        return subprocess.run(command, capture_output=True, text=True, timeout=60)

    def start(self) -> None:
        for host in HOSTS:
            self.spawn(f"etcd-{host}", "etcd", "--config-file", self.fill("etcd.yml", host))
        for host in HOSTS:
            self.spawn(f"patroni-{host}", "patroni", self.fill("patroni.yml", host), user=ACCOUNT)
        self.spawn("haproxy", "/usr/sbin/haproxy", "-db", "-f", self.fill("haproxy.cfg", "a"))
        until("a synchronous standby", lambda: self.host_that_is("sync"))
        until("the other standby", lambda: self.host_that_is("async"))
        until("the primary behind HAProxy", lambda: self.sql("postgres", "SELECT 1").returncode == 0)
        self.sql("postgres", f"CREATE ROLE lrf LOGIN PASSWORD '{self.password}'").check_returncode()
        self.sql("postgres", "CREATE DATABASE lrf OWNER lrf").check_returncode()
        for host in "ab":
            (self.folder / f"{host}.toml").write_text(f"""
                data_dir = "gateway-{host}"
                database_url = "{self.url("lrf")}"
                audit = {{ key_file = "audit.key" }}
                listen = {{ mlp = "{self.at[f"gateway_{host}"]}", admin = "{self.at[f"admin_{host}"]}" }}
                network = [{{ id = "gmlc", password = "{self.password}" }}]
                psap = [{{ id = "psap", password = "{self.password}" }}]
            """)
            self.spawn(f"gateway-{host}", self.lrf, "serve", "--config", f"{host}.toml")
        until("both gateways", lambda: self.is_ready("a") and self.is_ready("b"))
        time.sleep(2)

    def kill_primary(self) -> None:
        """Patroni dies with its server, as when the host loses power, so the lease has to run out."""
        host = self.host_that_is("primary")
        self.processes[f"patroni-{host}"].kill()
        postmaster = int((self.folder / f"postgres-{host}/postmaster.pid").read_text().split()[0])
        children = Path(f"/proc/{postmaster}/task/{postmaster}/children").read_text().split()
        for pid in [postmaster, *map(int, children)]:
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)

    def stop(self) -> None:
        for process in reversed(self.processes.values()):
            process.terminate()
            try:
                process.wait(20)
            except subprocess.TimeoutExpired:
                process.kill()
        for status in self.folder.glob("postgres-*/postmaster.pid"):
            command = [f"{self.programs}/pg_ctl", "stop", "-m", "immediate", "-D", str(status.parent)]
            subprocess.run(command, user=ACCOUNT, cwd=self.folder, capture_output=True)


@dataclass
class Traffic:
    """One line of calls on each key, the next caller taking over the key from the last."""

    site: Site
    over: threading.Event = field(default_factory=threading.Event)
    acknowledged: list[str] = field(default_factory=list)
    unacknowledged: list[str] = field(default_factory=list)
    answers: list[str] = field(default_factory=list)
    waits: list[float] = field(default_factory=list)

    def post(self, root: str, peer: str, service: str) -> tuple[int, str]:
        header = f"<hdr><client><id>{peer}</id><pwd>{self.site.password}</pwd></client></hdr>"
        began = time.monotonic()
        reply = request(self.site.at["mlp"], "/", f'<{root} ver="3.5.0">{header}{service}</{root}>')
        self.waits.append(time.monotonic() - began)
        self.over.wait(PAUSE)
        return reply

    def report(self, trigger: str, imsi: str, rest: str) -> bool:
        entry = f'<eme_pos><msid type="IMSI">{imsi}</msid>{rest}</eme_pos>'
        event = f'<emerep><eme_event eme_trigger="{trigger}">{entry}</eme_event></emerep>'
        is_stored = self.post("svc_result", "gmlc", event)[0] == 200
        (self.acknowledged if is_stored else self.unacknowledged).append(f"{trigger} {imsi}")
        return is_stored

    def line(self, key: int) -> None:
        esrk = f"<esrk>20255501{key:02}</esrk>"
        for call in itertools.takewhile(lambda _: not self.over.is_set(), range(100_000)):
            # The radius tells callers apart.
            imsi, radius = f"00101{key:02}{call:08}", f"<radius>{call * KEYS + key + 1}</radius>"
            circle = f"<CircularArea><coord><X>38 54 00N</X><Y>77 02 00W</Y></coord>{radius}</CircularArea>"
            position = f"<pd><time>{time.strftime('%Y%m%d%H%M%S', time.gmtime())}</time><shape>{circle}</shape></pd>"
            if not self.report("EME_ORG", imsi, position + esrk):
                continue
            for _ in range(3):
                query = f'<eme_lir>{esrk}<loc_type type="LAST"/></eme_lir>'
                status, answer = self.post("svc_init", "psap", query)
                if "<pd>" not in answer:
                    print(f"A query got no position: HTTP {status}", *re.findall("<add_info>(.*?)<", answer))
                is_right = radius in answer and imsi in answer
                self.answers.append("none" if "<pd>" not in answer else "right" if is_right else "wrong")
            # Every third release is lost, and the next origination has to take the key.
            if call % 3:
                self.report("EME_REL", imsi, esrk)


def drill(site: Site) -> bool:
    site.start()
    traffic = Traffic(site)
    lines = [threading.Thread(target=traffic.line, args=[key]) for key in range(KEYS)]
    try:
        for line in lines:
            line.start()
        time.sleep(PHASE)
        print("Killing the PostgreSQL primary", flush=True)
        site.kill_primary()
        began = time.monotonic()
        until("the outage", lambda: not site.is_ready("a"))
        until("the failover and the replay", lambda: site.is_ready("a") and site.is_ready("b"))
        outage = time.monotonic() - began
        time.sleep(PHASE)
        print("Killing the active gateway", flush=True)
        site.processes["gateway-a"].kill()
        time.sleep(PHASE)
    finally:
        traffic.over.set()
    for line in lines:
        line.join()

    reports = "FROM exchanges WHERE kind = 'report' AND commitments <> ''"
    frames = bytes.fromhex(site.sql("lrf", f"SELECT encode(substring(packed FROM 2), 'hex') {reports}").stdout)
    dictionary = Path(__file__).parents[2] / "src/store/dictionary-1.bin"
    unpacked = subprocess.run(["zstd", "-dD", dictionary], input=frames, capture_output=True, check=True, timeout=60)
    requests = unpacked.stdout.decode(errors="replace") + site.sql("lrf", f"SELECT request {reports}").stdout
    stored = {" ".join(found) for found in re.findall(r'"(EME_\w+)".*?"IMSI">(\d+)<', requests)}
    lost, wrong = len(set(traffic.acknowledged) - stored), traffic.answers.count("wrong")
    verified = subprocess.run([site.lrf, "audit", "verify", "--config", site.folder / "b.toml"], timeout=300)
    print(f"Database outage and replay  {outage:.1f} s")
    print(f"Reports acknowledged        {len(traffic.acknowledged)}, and {len(traffic.unacknowledged)} not")
    print(f"Acknowledged reports lost   {lost}")
    print(f"Wrong-caller answers        {wrong}")
    print(f"Queries answered            {traffic.answers.count('right')} of {len(traffic.answers)}")
    print(f"Longest wait                {max(traffic.waits):.2f} s")
    return lost == 0 and wrong == 0 and verified.returncode == 0


def main() -> None:
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    folder = Path(tempfile.mkdtemp(prefix="lrf-drill-"))
    if ACCOUNT:
        shutil.chown(folder, ACCOUNT)
    site = Site(str(Path(sys.argv[1]).resolve()), folder)
    try:
        has_passed = drill(site)
    except BaseException:
        print(f"The logs are in {folder}", file=sys.stderr)
        raise
    finally:
        site.stop()
    shutil.rmtree(folder)
    sys.exit(not has_passed)


if __name__ == "__main__":
    main()
