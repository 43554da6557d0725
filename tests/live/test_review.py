import json
from datetime import UTC, datetime

from prost.live.review import PAGE, Review

DAY = 86400


def line(event, start, **more):
    date = datetime.fromtimestamp(start, UTC).isoformat()
    return json.dumps({"event": event, "start_utc": date, "duration": 2.5, **more}) + "\n"


def test_a_day_is_filtered_and_paged_across_cameras(tmp_path):
    door, yard = tmp_path / "door", tmp_path / "yard"
    for folder in door, yard:
        folder.mkdir()
    (door / "events.jsonl").write_text("".join(line(n, DAY + 600 * n) for n in range(1, 400)))
    (yard / "events.jsonl").write_text(
        line(1, 2 * DAY + 900, zones="gate;the path", labels="car,teddy bear", clip="clips/a.mkv")
        + line(2, 5 * DAY, zones="gate")
    )
    review = Review({"door": door, "yard": yard, "new": tmp_path / "new"})
    day = review.day(2 * DAY, 3 * DAY)
    assert (day["total"], len(day["events"]), day["zones"]) == (145, PAGE, ["gate", "the path"])
    assert [event["camera"] for event in day["events"][:4]] == ["door", "door", "yard", "door"]
    assert [lane["counts"][:4] for lane in day["timeline"]] == [[1, 0, 1, 0], [0, 0, 0, 1], [0] * 4]
    assert (day["earlier"], day["later"]) == (2 * DAY - 600, 3 * DAY)
    assert len(review.day(2 * DAY, 3 * DAY, skip=2 * PAGE)["events"]) == 25
    for choice in {"camera": "yard"}, {"zone": "the path"}, {"label": "teddy bear"}:
        (event,) = review.day(2 * DAY, 3 * DAY, **choice)["events"]
        assert (event["event"], event["clip"]) == (1, "mkv")
    assert review.day(2 * DAY, 3 * DAY, zone="gate")["later"] == 5 * DAY


def test_the_file_is_followed_as_it_grows_and_is_edited(tmp_path):
    review, path = Review({"door": tmp_path}), tmp_path / "events.jsonl"

    def numbers(text):
        path.write_text(text)
        return [event["event"] for event in review.day(0, DAY)["events"]]

    first, second, third = line(1, 20), line(2, 10), line(3, 30)
    assert numbers(first + second[:20]) == [1]
    assert numbers(first + second + "[]\n\n{\n" + line(9, 5, duration=float("nan"))) == [2, 1]
    assert numbers(third + first + first.replace("1,", "4,") * 2)[::3] == [1, 3]
    path.unlink()
    assert review.day(0, DAY)["total"] == 0
