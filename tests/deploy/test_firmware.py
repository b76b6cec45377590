"""The examples of docs/firmware.md, run as printed against Mosquitto."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from deploy.launcher.installing import CHECKOUT
from pulsefleet.beats.settings import BeatsSettings
from pulsefleet.beats.stage import BeatsStage
from pulsefleet.bridge.collector import Collector
from pulsefleet.bridge.decoding import decode_frame
from pulsefleet.bridge.settings import BridgeSettings
from pulsefleet.messages.codes import Signal
from pulsefleet.messages.wire.frame_pb2 import Channel, Frame
from tests.deploy.clients import Peer

PAGE = (CHECKOUT / "docs/firmware.md").read_text()
PUBLISH, GENERATE, CLIENT = re.findall(r"^```\w+\n(.*?)^```", PAGE, re.DOTALL | re.MULTILINE)


@pytest.fixture
def run_as(broker, enrol, tmp_path):
    shutil.copy(broker.ca_file, tmp_path)
    shutil.copytree(CHECKOUT / "proto", tmp_path / "proto")
    path = os.pathsep.join([str(tmp_path), str(Path(sys.executable).parent), os.environ["PATH"]])

    def run(device, *commands):
        env = {"BROKER": "localhost", "PORT": str(broker.port), "PATH": path}
        env |= {"DEVICE": device, "PASSWORD": enrol(device)}
        for command in commands:
            subprocess.run(command, cwd=tmp_path, env=env, check=True)

    return run


def test_the_mosquitto_pub_line_sends_a_valid_frame(broker, run_as, program, tmp_path):
    command = shlex.join(program("mosquitto_pub", "mosquitto-clients"))
    (tmp_path / "mosquitto_pub").write_text(f'#!/bin/sh\nexec {command} "$@"\n')
    (tmp_path / "mosquitto_pub").chmod(0o755)
    with Peer.bridge(broker) as bridge:
        run_as("shell-1", ["sh", "-ec", PUBLISH])
        topic, payload = bridge.message()
    assert topic == "bands/shell-1/frames/json"
    (channel,) = decode_frame(payload, as_json=True).channels
    assert (channel.signal, len(channel.samples)) == (Signal.PPG_GREEN, 5)


def test_the_paho_client_gives_the_vitals_that_the_page_promises(broker, run_as):
    with Peer.bridge(broker) as bridge:
        run_as("paho-1", ["sh", "-ec", GENERATE], [sys.executable, "-c", CLIENT])
        online, *frames, offline = (bridge.message() for _ in range(14))
    assert [online, offline] == [("bands/paho-1/status", word) for word in (b"online", b"offline")]

    collector, stage = Collector(BridgeSettings(), 1), BeatsStage(BeatsSettings())
    for topic, payload in frames:
        collector.add(topic, payload, time.time())
    ((_, batch),) = collector.take(time.time())
    beats = np.concatenate([answer.beats for answer in (*stage.process(batch), *stage.flush())])
    usable = beats[beats["usable"]]
    assert len(usable) >= 8
    for column, promised in {"rate_bpm": 75, "sbp": 120, "dbp": 80}.items():
        assert np.nanmedian(usable[column]) == pytest.approx(promised, abs=2)


def test_the_page_names_every_field_and_signal():
    names = [field.name for kind in (Frame, Channel) for field in kind.DESCRIPTOR.fields]
    assert [name for name in (*names, *Signal.__members__) if f"{name}`" not in PAGE] == []
