"""Zones and lines on the live page, in messages, and after a restart."""

import json
from dataclasses import replace

from prost.events.options import Recording
from prost.events.places import Places
from prost.live.drawing import Drawing
from prost.live.progress import CHECKPOINT, Progress
from prost.messages.mqtt import Mqtt
from prost.messages.webhook import Webhook
from tests.live.cameras import wait_for
from tests.live.runs import JSON, fetch, live, records, rows
from tests.live.test_page import Page

NAME = "=<b>a/b#+$(x)"
OFTEN = Recording(events=True, any_motion=True, max_gap=0.2)


def test_zones_and_lines_are_drawn_named_told_and_kept(serve, browser, hook, broker, tmp_path):
    heard, receivers = broker.listen(), [Webhook(hook.url()), Mqtt(broker.url(), "door")]
    _, session, url = serve(recording=OFTEN, receivers=receivers)
    page = Page(browser, url, phone=True)

    def drawn(kind):
        return list(session.drawing.describe()[kind])

    page("#zones").click()
    page.drag((0.1, 0.1), (0.5, 0.4), (0.9, 0.6))
    wait_for(lambda: drawn("zones") == ["zone 1"])
    page("#name").send_keys("\ue003" * 6, NAME, "\ue007")  # backspaces, and Enter
    page("#lines").click()
    page.drag((0.5, 0.05), (0.5, 0.5), (0.5, 0.95))
    wait_for(lambda: (drawn("zones"), drawn("lines")) == ([NAME], ["line 1"]))
    wait_for(lambda: NAME in page("#counts").text)
    assert page("#names").get_property("textContent") == f"{NAME}line 1" and page.fits()

    def told(kind, **fields):
        return [e for e in hook.taken if e["type"] == kind and fields.items() <= e.items()]

    wait_for(lambda: told("motion_end", zones=NAME) and told("zone_entered", zone=NAME))
    wait_for(lambda: told("line_crossed", line="line 1", direction="right"))
    configs = {topic: text for topic, text in list(heard.messages) if "/zone_" in topic}
    (sensor,) = map(json.loads, filter(None, configs.values()))  # that of "zone 1" was removed
    assert (sensor["name"], sensor["state_topic"].count("/")) == (NAME, 3)
    wait_for(lambda: b"ON" in heard.on(sensor["state_topic"]))
    wait_for(
        lambda: [NAME] in [json.loads(text)["zones"] for text in heard.on("prost/door/details")]
    )

    for wrong in {"a;b": [[[0, 0], [1, 0], [1, 1]]]}, {"a": "zones.json"}, {"a": [[]]}, 5:
        assert fetch(url, "/regions", json.dumps({"zones": wrong}), JSON)[0] == 400
    session.finish()
    assert f"'{NAME}" in [row["zone"] for row in rows(tmp_path / "visits.csv")]
    plan = replace(session.plan, earlier=Progress.read(tmp_path))
    assert list(Drawing(plan, print).describe()["zones"]) == [NAME]
    assert Places.read(files=[tmp_path / "zones.json"]).fit((120, 160)).lines[0].name == "line 1"
    changed = Drawing(replace(plan, options={"lines": ["gate=0,9 99,9"]}), print)
    assert not changed.layout and "not used" in changed.warnings[0]


def test_resuming_continues_the_tables_and_ends_a_visit_that_a_kill_cut_short(video, tmp_path):
    out = tmp_path / "out"
    options = video, "-o", out, "--resume", "--any-motion", "--positions"
    assert live(*options, "--zone", "far=500,500 600,500 600,600").exit_code == 1
    options += "--zone", "left=0,0 0.5,0 0.5,1 0,1"
    assert live(*options).exit_code == 0
    first = rows(out / "visits.csv")[-1]
    cut = first | {"track": 40, "start": float(first["start"])}
    saved = json.loads((out / CHECKPOINT).read_text())
    (out / CHECKPOINT).write_text(json.dumps(saved | {"ongoing_visits": [first, cut]}))
    result = live(*options)
    assert (result.exit_code, "Warning" in result.output) == (0, False)
    assert "Zone left: " in result.output
    tracks = [row["track"] for row in rows(out / "visits.csv")]
    assert tracks.count(first["track"]) == 1 and {"40", "41"} <= set(tracks)
    assert sum(int(row["count"]) for row in rows(out / "counts.csv")) == len(tracks) - 1
    assert {event["zones"] for event in records(out / "events.jsonl")} == {"left"}
