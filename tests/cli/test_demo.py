import os
import re
import signal
import socket
import subprocess
import sys

import httpx
from rich.console import Console

from pulsefleet.cli.demo_screen import screen
from pulsefleet.console.fleet import Fleet
from tests.console.rig import alert, aortic_batch, assessment_batch, beat_batch, registration


def start_demo(folder, *arguments, **env):
    return subprocess.Popen(
        [sys.executable, "-m", "pulsefleet", "demo", *arguments],
        cwd=folder,
        env=os.environ | {"TMPDIR": str(folder), "PYTHONUTF8": "1"} | env,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        encoding="utf-8",
    )


def test_with_its_ports_taken_the_demo_shows_an_alert_and_leaves_nothing_on_ctrl_c(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = str(taken.getsockname()[1])
        ports = {"PULSEFLEET_CONSOLE__PORT": port, "PULSEFLEET_MQTT__PORT": port}
        with start_demo(tmp_path, "--bands", "2", "--duration", "120", **ports) as demo:
            try:
                url = re.search(r"http://\S+", demo.stdout.readline())[0]
                whole = re.compile(r"01 +1\d\d +\d+/\d+ +\d+/\d+( +\d+\.\d\d){3} +!+ tachycardia")
                assert any(map(whole.match, demo.stdout))
                bands = httpx.get(f"{url}/api/v1/bands", trust_env=False).json()["bands"]
                assert [(band["bed"], band["status"]) for band in bands] == [
                    ("01", "live"),
                    ("02", "live"),
                ]
            finally:
                demo.send_signal(signal.SIGINT)
                _, errors = demo.communicate()
    assert (demo.returncode, errors.splitlines()[1:]) == (0, [])
    assert list(tmp_path.iterdir()) == []


def test_on_a_terminal_the_demo_ends_after_its_duration_and_gives_the_cursor_back(tmp_path):
    terminal = {"TTY_COMPATIBLE": "1", "TERM": "xterm", "PULSEFLEET_CONSOLE__PORT": "0"}
    demo = start_demo(tmp_path, "--bands", "1", "--duration", "2", **terminal)
    output, errors = demo.communicate()
    assert (demo.returncode, errors.splitlines()[1:]) == (0, [])
    assert re.findall(r"\x1b\[\?25[lh]", output) == ["\x1b[?25l", "\x1b[?25h"]
    assert "Radial" in output


def test_a_small_terminal_shows_the_most_urgent_beds_in_80_columns():
    fleet, worn = Fleet(None, 10, lambda: 1000.0), {"a": "p1", "b": "p2"}
    for message in (
        registration("a", "p1", bed="1"),
        registration("b", "p2", bed="[red]2"),
        *(batch(worn, 1000.0) for batch in (beat_batch, aortic_batch, assessment_batch)),
        alert("b", "irregular_rhythm", "medium"),
        alert("b", "calibration_due", "low"),
    ):
        fleet.apply(message)
    terminal = Console(width=80, color_system=None)
    with terminal.capture() as captured:
        terminal.print(screen(fleet, 61, rows=1))
    _, status, _, _, row, _ = captured.get().splitlines()
    assert status.startswith("1:01, beds: 2 (1 shown), unanswered alerts: 2")
    assert " ".join(row.split()).startswith(
        "[red]2 72 120/80 108/81 0.90 9.50 8.00 !! irregular_rhythm"
    )
