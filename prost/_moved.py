"""Modules that have been renamed since a release can still be imported by their old names."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {  # a package takes its modules along, except those that are listed before it
    "prost.benchmark.runners": "prost.runners",
    "prost.evaluation.runners": "prost.runners",  # for `from prost.benchmark import runners`
    "prost.benchmark": "prost.evaluation",
    "prost.config": "prost.settings_files",
    "prost.files": "prost.safe_files",
    "prost.outputs": "prost.output_folder",
    "prost.results": "prost.run_files",
    "prost.video.live": "prost.video.realtime",
}


class OldNames:
    """A finder and loader that gives the very module that the new name gives."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        for old, new in MOVED.items():
            if name == old or name.startswith(f"{old}."):
                return ModuleSpec(name, self, loader_state=new + name.removeprefix(old))  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        """The usual empty module will do, as it is replaced at once."""

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__ is not None
        sys.modules[module.__name__] = import_module(module.__spec__.loader_state)
