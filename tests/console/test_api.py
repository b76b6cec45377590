import asyncio
import time

import pytest
from typer.testing import CliRunner

from pulsefleet.cli import registry
from pulsefleet.runtime.errors import UserError
from tests.console.rig import HOSTILE, alert, beat_batch, registration

API = "/api/v1"


async def test_bands_are_listed_by_urgency_and_can_be_narrowed(rig):
    await rig.send(
        registration("a", "p1", bed="1"),
        registration("b", "p2", bed="2"),
        registration("c", "p3", ward="South"),
        beat_batch({"a": "p1"}, time.time()),
        alert("b"),
    )

    async def listed(**query):
        answer = (await rig.http.get(f"{API}/bands", params=query)).json()
        return answer["total"], [(band["device"], band["rate_bpm"]) for band in answer["bands"]]

    assert await listed() == (3, [("b", None), ("a", 72), ("c", None)])
    assert await listed(ward="North", offset=1) == (2, [("a", 72)])
    assert await listed(search="P3") == (1, [("c", None)])
    assert (await rig.http.get(f"{API}/bands/nobody")).status_code == 404


async def test_actions_become_commands_for_the_right_band(rig):
    await rig.send(registration("a", "p1"), alert("a"))
    for path, body in (
        ("alarms/a%2Ftachycardia/acknowledge", None),
        ("alarms/a%2Ftachycardia/pause", {"duration_s": 120}),
        ("bands/a/cuff", {"sbp": 130, "dbp": 85, "patient": "p1"}),
        ("bands/a/reseat", None),
    ):
        assert (await rig.http.post(f"{API}/{path}", json=body)).status_code == 202
    acknowledge, pause, cuff, reseat = rig.commands()
    assert {(command.device, command.actor) for command in rig.commands()} == {("a", "local")}
    assert acknowledge.acknowledge.alarm_id == "a/tachycardia"
    assert (pause.pause.duration_s, cuff.cuff.sbp, cuff.cuff.dbp) == (120, 130, 85)
    assert reseat.HasField("reseat")


async def test_a_wrong_action_names_its_cause_and_sends_nothing(rig):
    await rig.send(registration("a", "p1"), alert("a"), alert("a", "no_pulse", state="cleared"))
    for path, body, status, cause in (
        ("bands/a/cuff", '{"sbp": 80, "dbp": 120}', 422, "above the diastolic"),
        ("bands/a/cuff", '{"sbp": NaN, "dbp": 80}', 422, "sbp"),
        ("bands/a/cuff", '{"sbp": 120, "dbp": 80, "patient": "p0"}', 409, "another patient"),
        ("bands/a/cuff", "{", 422, "JSON"),
        ("bands/a/cuff", " " * 70_000, 413, "64 KiB"),
        ("alarms/a/tachycardia/pause", '{"duration_s": 3601}', 422, "3600"),
        ("alarms/a/no_pulse/acknowledge", "", 409, "already ended"),
        ("alarms/unknown/acknowledge", "", 404, "no such alarm"),
    ):
        headers = {"Content-Type": "application/json"}
        answer = await rig.http.post(f"{API}/{path}", content=body, headers=headers)
        assert answer.status_code == status
        assert cause in answer.json()["detail"]
    assert rig.commands() == []


async def test_limits_are_layered_and_stay_with_the_patient(rig):
    async def limits(device):
        return (await rig.http.get(f"{API}/bands/{device}/limits")).json()["in_force"]

    await rig.http.patch(f"{API}/bands/a", json={"patient": "p1", "ward": HOSTILE})
    ward = {"limits": {"rate_high_bpm": 110, "rate_low_bpm": 55}}
    await rig.http.put(f"{API}/ward-limits", params={"ward": HOSTILE}, json=ward)
    await rig.http.put(f"{API}/bands/a/limits", json={"limits": {"rate_high_bpm": 130}})
    wanted = {"rate_high_bpm": 130, "rate_low_bpm": 55, "map_low_mmhg": 65}
    assert wanted.items() <= (await limits("a")).items()

    crossed = await rig.http.put(f"{API}/bands/a/limits", json={"limits": {"rate_high_bpm": 150}})
    assert "must not be above Pulse very high" in crossed.json()["detail"]

    await rig.http.post(f"{API}/registry", content="device,patient\na,p2\nb,p1")
    assert [(await limits(device))["rate_high_bpm"] for device in "ab"] == [110, 130]


async def test_the_registry_and_alarms_are_there_after_a_restart(idle_rig):
    async with idle_rig.serving() as rig:
        await rig.http.patch(f"{API}/bands/a", json={"patient": "p1", "bed": HOSTILE})
        answered = {"sequence": 2, "event": "acknowledged", "state": "acknowledged", "actor": "n1"}
        await rig.send(alert("a", patient="p1"), alert("a", patient="p1", **answered))
    async with idle_rig.serving() as rig:
        assert (await rig.http.get(f"{API}/bands/a")).json()["bed"] == HOSTILE
        assert [a["state"] for a in (await rig.http.get(f"{API}/alarms")).json()] == [
            "acknowledged"
        ]
        (story,) = (await rig.http.get(f"{API}/bands/a/alarms")).json()
        assert [event["actor"] for event in story["events"]] == ["", "n1"]


async def test_trends_are_the_present_wearers_alone(rig):
    now_s = time.time()
    await rig.send(
        beat_batch({"a": "p1"}, now_s - 600, rate_bpm=50),
        beat_batch({"a": "p2"}, now_s - 300, rate_bpm=90),
        registration("a", "p2"),
    )
    points = (await rig.http.get(f"{API}/bands/a/trends/beat")).json()["points"]
    assert [point["rate_bpm"] for point in points] == [90]


async def test_the_command_imports_all_of_a_file_or_nothing(rig, tmp_path):
    async def run(*arguments):
        line = [*map(str, arguments), "--url", rig.url]
        return await asyncio.to_thread(
            CliRunner().invoke, registry.app, line, catch_exceptions=False
        )

    sheet = tmp_path / "bands.csv"
    good = "device,bed,notes\n" + "".join(f"b{n},[red]{n},\n" for n in range(2000))
    sheet.write_text(good + "not a band,1,\n")
    with pytest.raises(UserError, match="line 2002: device"):
        await run("import", sheet)
    sheet.write_text(good)
    tried = await run("import", sheet, "--dry-run")
    assert (tried.stdout, "'notes'" in tried.stderr) == ("2000 read, 2000 would change\n", True)
    assert (await run("import", sheet)).stdout == "2000 read, 2000 changed\n"

    sheet.write_bytes((await run("export")).stdout_bytes)
    assert (await run("import", sheet)).stdout == "2000 read, 0 changed\n"
    assert "[red]1999" in (await run("list")).stdout


async def test_the_openapi_document_holds_the_public_routes_alone(rig):
    paths = (await rig.http.get(f"{API}/openapi.json")).json()["paths"]
    assert {f"{API}/alarms/{{alarm_id}}/acknowledge", "/fhir/Observation"} <= set(paths)
    assert all(path.startswith((API, "/fhir")) for path in paths)
