"""Apache Kafka: one KRaft node, run from the jars on Maven Central."""

import re
import shlex
import subprocess
from pathlib import Path

from deploy.launcher.installing import (
    MissingServerError,
    installed,
    require,
    run_installer,
)
from deploy.launcher.server import HOST, LockableServer, free_port

VERSION = "4.1.1"

# One collector thread and only the quick compiler leave the cores to the services.
_JVM = ("-Xms256m", "-Xmx512m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-XX:-UsePerfData")
_SMALL = "num.network.threads=1\nnum.io.threads=2\ngroup.min.session.timeout.ms=1000\n"


def _fetch(folder: Path) -> None:
    run_installer(
        "download Kafka from Maven Central",
        require("mvn", "Kafka is fetched with Maven (Debian: maven)"),
        *("--batch-mode", "--quiet", "--file", Path(__file__).with_name("pom.xml")),
        *(f"-Dkafka.version={VERSION}", f"-DoutputDirectory={folder}"),
        "dependency:copy-dependencies",
    )


class Kafka(LockableServer):
    @property
    def servers(self) -> str:
        return f"{HOST}:{self.port}"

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
        password = f"file:{self.secrets}/kafka-password"
        locks = self._locks("kafka", tls="true", username="pulsefleet", password=password)
        return {"PULSEFLEET_KAFKA__SERVERS": self.servers, **locks}

    def _prepare(self) -> list[str]:
        java = shlex.join(self.install())
        changes = {
            "//:9092": f"//{self.servers}",
            "kafka:9092": self.servers,
            ":9093": f":{free_port()}",
            ":9094": f":{free_port()}",
            "SASL_SSL": "SASL_SSL" if self.secure else "PLAINTEXT",
            "/var/lib/kafka/": "",
            "/etc/pulsefleet/": "",
            "/opt/kafka/bin/kafka-storage.sh": f"{java} kafka.tools.StorageTool",
            "/opt/kafka/bin/kafka-server-start.sh": f"{java} kafka.Kafka",
        }
        properties = self._localised("kafka/server.properties", changes)
        (self.workdir / "server.properties").write_text(properties + _SMALL)
        return ["sh", "-c", self._localised("kafka/start.sh", changes)]

    def _ready(self) -> bool:
        return "Kafka Server started" in self._said()
