"""Labels from one detector's process to the messages of several cameras."""

import threading

from prost.cli.site import read_site
from prost.labels.server import serving
from prost.watch.supervisor import Supervisor
from tests.labels.detectors import load_everyone
from tests.live.cameras import wait_for
from tests.live.test_watch import site_file


def test_the_cameras_of_a_site_share_one_detector(camera, hook, cleanup, tmp_path):
    server = cleanup.enter_context(serving("everyone", load_everyone))
    options = {"label": True, "label-model": "everyone", "label-wait": 10, "ignore": ["cat"]}
    options |= {"crops": True, "any-motion": True, "max-gap": 0.2, "webhook": hook.url()}
    file = site_file(tmp_path, {"door": camera().url(), "yard": camera().url()}, **options)
    supervisor, stop = Supervisor(read_site(file, tmp_path / "out").cameras), threading.Event()
    thread = threading.Thread(target=supervisor.run, args=(stop,))
    thread.start()
    cleanup.callback(thread.join)
    cleanup.callback(stop.set)

    def starts():
        named = (e for e in hook.taken if e["type"] == "motion_start" and e["label"])
        return {entry["camera"]: entry for entry in named}

    wait_for(lambda: len(starts()) == 2, 120)
    for name, entry in starts().items():
        assert (entry["label"], entry["label_score"]) == (f"person {server.process.pid}", 1)
        assert all((tmp_path / "out" / name / entry[key]).is_file() for key in ("picture", "crop"))
