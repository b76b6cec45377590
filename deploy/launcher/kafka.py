"""Apache Kafka: one KRaft node, run from the jars on Maven Central."""

import base64
import re
import subprocess
import uuid
from pathlib import Path

from deploy.launcher.installing import MissingServerError, installed, require, run_installer
from deploy.launcher.server import HOST, Server, free_port

VERSION = "4.1.1"

# One collector thread and only the quick compiler leave the cores to the services.
_JVM = ("-Xms256m", "-Xmx512m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-XX:-UsePerfData")


def _fetch(folder: Path) -> None:
    run_installer(
        "download Kafka from Maven Central",
        require("mvn", "Kafka is fetched with Maven (Debian: maven)"),
        *("--batch-mode", "--quiet", "--file", Path(__file__).with_name("pom.xml")),
        *(f"-Dkafka.version={VERSION}", f"-DoutputDirectory={folder}"),
        "dependency:copy-dependencies",
    )


class Kafka(Server):
    def __init__(self, workdir: Path, *, port: int | None = None) -> None:
        super().__init__(workdir, port)
        self.servers = f"{HOST}:{self.port}"
        self._controller_port = free_port()

    @staticmethod
    def install() -> list[str]:
        why = "Kafka needs Java 17 or later (Debian: default-jre-headless)"
        java = require("java", why)
        said = subprocess.run([java, "-version"], capture_output=True, text=True, check=False)
        version = re.search(r'version "(\d+)', said.stderr)
        if not version or int(version[1]) < 17:
            raise MissingServerError(why)
        return [java, *_JVM, "-cp", f"{installed(f'kafka-{VERSION}', _fetch)}/*"]

    def env(self) -> dict[str, str]:
        return {"PULSEFLEET_KAFKA__SERVERS": self.servers}

    def _properties(self) -> dict[str, object]:
        controller = f"{HOST}:{self._controller_port}"
        return {
            "node.id": 1,
            "process.roles": "broker,controller",
            "controller.quorum.voters": f"1@{controller}",
            "controller.listener.names": "CONTROLLER",
            "inter.broker.listener.name": "CLIENT",
            "listeners": f"CLIENT://{self.servers},CONTROLLER://{controller}",
            "listener.security.protocol.map": "CLIENT:PLAINTEXT,CONTROLLER:PLAINTEXT",
            "log.dirs": "data",
            "auto.create.topics.enable": "false",
            "offsets.topic.replication.factor": 1,
            "offsets.topic.num.partitions": 1,
            "transaction.state.log.replication.factor": 1,
            "transaction.state.log.min.isr": 1,
            "group.initial.rebalance.delay.ms": 0,
            "group.min.session.timeout.ms": 1000,
            "num.network.threads": 1,
            "num.io.threads": 2,
            "log.cleaner.dedupe.buffer.size": 16 << 20,
            # After a crash the node may register again only when its old session has run out.
            "broker.heartbeat.interval.ms": 500,
            "broker.session.timeout.ms": 6000,
        }

    def _prepare(self) -> list[str]:
        java = self.install()
        lines = [f"{key}={value}\n" for key, value in self._properties().items()]
        (self.workdir / "server.properties").write_text("".join(lines))
        if not (self.workdir / "data/meta.properties").exists():
            cluster = base64.urlsafe_b64encode(uuid.uuid4().bytes).decode().rstrip("=")
            command = [*java, "kafka.tools.StorageTool", "format", f"--cluster-id={cluster}"]
            command += ["--config", "server.properties"]
            done = subprocess.run(command, cwd=self.workdir, capture_output=True, text=True)
            if done.returncode:
                raise RuntimeError(f"Kafka could not format its storage:\n{done.stderr[-3000:]}")
        return [*java, "kafka.Kafka", "server.properties"]

    def _ready(self) -> bool:
        return "Kafka Server started" in self._said()
