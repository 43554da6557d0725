from prost.evaluation import task
from tests.evaluation.synthetic import evaluate, make_video, read_scores


def test_presets_are_named_and_can_be_compared(tmp_path, monkeypatch):
    monkeypatch.setattr(task, "limit_threads", lambda threads: None)
    make_video(tmp_path / "set/street/door")
    both, alone = tmp_path / "both", tmp_path / "alone"
    evaluate(tmp_path / "set", "-o", both, "--preset", "fast", "--compare", "default,fast,mog2")
    evaluate(tmp_path / "set", "-o", alone)
    scores = read_scores(both)
    names = [method["method"] for method in (scores, *scores["compare"])]
    assert names == ["prost-fast", "prost-default", "mog2"]
    for count in ("tp", "fp", "fn"):
        assert scores["compare"][0]["overall"][count] == read_scores(alone)["overall"][count]
    assert "prost-default" in (both / "report.html").read_text("utf-8")
