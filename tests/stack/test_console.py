"""The console as a process of its own, on Kafka and InfluxDB."""

import asyncio
import time

import httpx

from deploy.launcher import free_port
from pulsefleet.messages.topics import Topic, encode
from pulsefleet.runtime.kafka.log import Entry, open_log
from tests.console.rig import HOSTILE, alert, beat_batch
from tests.stack.rig import kafka_settings, publish, stored, until


def test_the_console_reads_kafka_and_influxdb_and_sends_its_commands_to_kafka(new_stack):
    port = free_port()
    with (
        new_stack(PULSEFLEET_CONSOLE__PORT=str(port), PULSEFLEET_CONSOLE__STALE_S="120") as stack,
        httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=60, trust_env=False) as http,
    ):
        publish(stack, alert("a"))
        stack.start(["console", "recorder"])
        until(lambda: http.get("/api/v1/alarms").is_success, "the console to read the topics")
        band = http.patch("/api/v1/bands/a", json={"patient": "p1", "bed": HOSTILE}).json()
        assert (band["bed"], band["alarms"][0]["kind"]) == (HOSTILE, "tachycardia")

        async def send_beats():
            batches = [beat_batch({"a": "p1"}, time.time() - ago_s) for ago_s in (180, 0)]
            async with open_log(kafka_settings(stack)) as log:
                await log.append([Entry(Topic.BEATS, 0, encode(batch)) for batch in batches])

        asyncio.run(send_beats())
        assert until(lambda: http.get("/api/v1/bands/a").json()["rate_bpm"], "a rate") == 72
        search = "/fhir/Observation?patient=p1&code=8867-4"
        entries = until(lambda: http.get(search).json().get("entry"), "an observation")
        assert entries[-1]["resource"]["valueQuantity"]["value"] == 72

        sent = http.post("/api/v1/alarms/a/tachycardia/acknowledge").json()
        answers = [c for c in stored(stack, Topic.COMMANDS) if c.HasField("acknowledge")]
        assert [command.id for command in answers] == [sent["command_id"]]

        stack["console"].kill()
        stack["console"].start().wait_until_ready()
        until(lambda: http.get("/api/v1/alarms").is_success, "the console to read the topics again")
        band = http.get("/api/v1/bands/a").json()
        assert (band["bed"], band["alarms"][0]["kind"]) == (HOSTILE, "tachycardia")
