"""The installed node as a process, and a probe beside it, on a private domain of this machine."""

import fcntl
import itertools
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import IO, Any

os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
for _name in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER"):
    os.environ.pop(_name, None)
if os.environ.get("ROS_DISTRO") == "humble":
    os.environ["ROS_LOCALHOST_ONLY"] = "1"

import rclpy  # noqa: E402
from diagnostic_msgs.msg import DiagnosticArray  # noqa: E402
from rclpy.executors import SingleThreadedExecutor  # noqa: E402

from gcvo_ros.sensors.messages import stamp_of  # noqa: E402

_DOMAINS = itertools.count(os.getpid())
PATIENCE = 180.0  # s; only a failure waits this long


def _claimed(domains: range) -> tuple[int, IO[str]]:
    """The next domain that no other harness is on, and the file whose lock holds it."""
    for _ in domains:
        domain = domains[next(_DOMAINS) % len(domains)]
        path = Path(tempfile.gettempdir(), f"gcvo-domain-{os.getuid()}-{domain}.lock")
        claim = path.open("w")
        try:
            fcntl.flock(claim, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return domain, claim
        except BlockingIOError:
            claim.close()
    raise RuntimeError(f"the ROS domains {domains[0]} to {domains[-1]} are all in use")


class Harness:
    """`arguments` and `parameters` are the node's, and `probe` are ROS arguments for the probe."""

    executable = Path(sys.executable).with_name("gcvo_localizer")
    domains = range(10, 55)

    def __init__(self, *arguments: str, probe: Sequence[str] = (), **parameters: object) -> None:
        domain, self._claim = _claimed(self.domains)
        command = [str(self.executable), "--ros-args", *arguments]
        for name, value in parameters.items():
            command += ["-p", f"{name}:={value}"]
        self._folder = tempfile.TemporaryDirectory()
        self.folder = Path(self._folder.name)
        environment = os.environ | {"ROS_DOMAIN_ID": str(domain), "ROS_LOG_DIR": str(self.folder)}
        with (self.folder / "output").open("w") as output:
            self.process = subprocess.Popen(
                command, stdout=output, stderr=output, env=environment, cwd=self.folder
            )
        self._context = rclpy.Context()
        self._context.init(args=[], domain_id=domain)
        self.node = rclpy.create_node(
            "probe", context=self._context, cli_args=["--ros-args", *probe]
        )
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)
        self._clients: dict[str, Any] = {}
        self._diagnostics = self.listen(DiagnosticArray, "/diagnostics")

    def __enter__(self) -> "Harness":
        return self

    def __exit__(self, *_: object) -> None:
        self.process.kill()
        self.process.wait()
        self._executor.shutdown()
        self.node.destroy_node()
        self._context.shutdown()
        self._folder.cleanup()
        self._claim.close()

    @property
    def log(self) -> str:
        return (self.folder / "output").read_text()

    @property
    def status(self) -> Any:
        return self._diagnostics[-1].status[0] if self._diagnostics else None

    @property
    def stamp_ns(self) -> int:
        """The node's clock at the latest diagnostics."""
        return stamp_of(self._diagnostics[-1].header)

    def value(self, name: str) -> str:
        """From the latest diagnostics."""
        return {pair.key: pair.value for pair in self.status.values}[name] if self.status else ""

    def accounted(self) -> int:
        return sum(
            int(self.value(f"scans_{fate}") or 0) for fate in ("answered", "dropped", "refused")
        )

    def listen(self, kind: Any, topic: str, qos: Any = 1000) -> list[Any]:
        heard: list[Any] = []
        self.node.create_subscription(kind, topic, heard.append, qos)
        return heard

    def call(self, kind: Any, name: str, **fields: Any) -> Any:
        answer = self.client(kind, name).call_async(kind.Request(**fields))
        self.until(answer.done)
        return answer.result()

    def client(self, kind: Any, name: str) -> Any:
        """Of one of the node's own services, unless the name is absolute."""
        if name not in self._clients:
            service = name if name.startswith("/") else f"gcvo_localizer/{name}"
            self._clients[name] = self.node.create_client(kind, service)
            self.until(self._clients[name].service_is_ready)
            self.pause(0.3)  # the answer's way back is matched later
        return self._clients[name]

    def pause(self, seconds: float) -> None:
        end = time.monotonic() + seconds
        self._executor.spin_once(0)
        while (left := end - time.monotonic()) > 0:
            self._executor.spin_once(left)

    def until(self, condition: Callable[[], object], patience: float = PATIENCE) -> None:
        end = time.monotonic() + patience
        while not condition():
            if time.monotonic() > end or self.process.poll() is not None:
                raise AssertionError(f"gave up waiting. {self.status}\nThe node said:\n{self.log}")
            self._executor.spin_once(0.02)

    def connect(self, *publishers: Any) -> None:
        """Wait until the node hears these, and has had time to find our subscriptions."""
        self.until(lambda: self.status and all(p.get_subscription_count() for p in publishers))
        self.pause(0.5)

    def interrupt(self) -> int:
        """As `ros2 launch` may: twice."""
        for _ in range(2):
            self.process.send_signal(signal.SIGINT)
            time.sleep(0.02)
        return self.process.wait(PATIENCE)
