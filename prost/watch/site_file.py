"""Reading the YAML file of a site's cameras. Values stay text, and keep their line."""

import os
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

import yaml

from prost.errors import SettingsError
from prost.safe_files import decoded
from prost.settings import nearest

MAX_BYTES = 2**20
_SECTIONS = ("cameras", "defaults")
_NOTHING = ("", "~", "null", "Null", "NULL")
_VARIABLE = re.compile(r"\$(\$?)\{([A-Za-z_]\w*)\}")
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)


class Value(NamedTuple):
    text: str
    line: int


class Setting(NamedTuple):
    values: list[Value]  # none if it was left empty
    line: int
    shared: bool  # it is from `defaults`


class Camera(NamedTuple):
    name: str
    line: int
    settings: dict[str, Setting]  # by the option's name, with the defaults filled in


@dataclass
class SiteFile:
    path: Path
    defaults: dict[str, Setting] = field(default_factory=dict)
    cameras: list[Camera] = field(default_factory=list)
    secrets: dict[str, str] = field(default_factory=dict)  # variables that went into addresses

    def mistake(self, line: int, text: str) -> SettingsError:
        return SettingsError(f"{self.path}, line {line}: {text}")


def read_site_file(path: Path, options: Collection[str]) -> SiteFile:
    """``options`` are the names that a camera may have, without their dashes."""
    return _Reader(SiteFile(path), options).read()


class _Reader:
    def __init__(self, site: SiteFile, options: Collection[str]) -> None:
        self._site, self._options = site, options

    def read(self) -> SiteFile:
        site, root = self._site, self._compose()
        sections: dict[str, yaml.Node] = {}
        for key, node in self._pairs(root, "the file") if root else ():
            word = _spelling(key.text)
            if word in sections:
                raise site.mistake(key.line, f"{word} is given a second time. Keep one.")
            if word in _SECTIONS:
                sections[word] = node
            elif word in self._options:
                raise site.mistake(key.line, f"indent {word} under a camera, or under defaults:.")
            elif not word.startswith("x-"):  # a place for anchors, as in Compose files
                hint = nearest(word, _SECTIONS)
                raise site.mistake(key.line, f"unknown section {_shown(key.text)}. {hint}")
        if "defaults" in sections:
            site.defaults = self._settings(sections["defaults"], "defaults", shared=True)
        for name, node in self._cameras(sections["cameras"]) if "cameras" in sections else ():
            self._add_camera(name, node)
        if not site.cameras:
            line = _line(sections["cameras"]) if "cameras" in sections else 1
            raise site.mistake(line, "no cameras. Under cameras:, give each a name and a source:.")
        return site

    def _compose(self) -> yaml.Node | None:
        site = self._site
        try:
            with site.path.open("rb") as file:
                content = file.read(MAX_BYTES + 1)
        except OSError as error:
            raise SettingsError(f"{site.path}: cannot read it: {error.strerror}.") from None
        if len(content) > MAX_BYTES or content.startswith(b"{\\rtf"):
            raise SettingsError(f"{site.path}: not a file of cameras. Save it as plain YAML.")
        text = _tidied(decoded(content), self._options)
        try:
            found = [
                each for each in yaml.compose_all(text, yaml.BaseLoader) if not _is_empty(each)
            ]
        except yaml.MarkedYAMLError as error:
            # An open quotation mark or bracket is noticed only far below.
            unclosed = re.search("quoted|flow|simple key", error.context or "")
            mark = error.context_mark if unclosed and error.context_mark else error.problem_mark
            advice = "Check the indentation, and put odd text in 'single quotes'."
            problem = re.sub(r" '[^']{8,}'", "", error.problem or "")  # it may be a password
            line = mark.line + 1 if mark else 1
            raise site.mistake(line, f"not valid YAML: {problem}. {advice}") from None
        except yaml.reader.ReaderError as error:
            line = text.count("\n", 0, error.position) + 1
            raise site.mistake(line, "this is not text. Save the file as UTF-8 YAML.") from None
        except RecursionError:
            raise site.mistake(1, "it is nested too deeply.") from None
        if len(found) > 1:
            raise site.mistake(_line(found[1]), "a second document begins. Remove the ---.")
        return found[0] if found else None

    def _pairs(self, node: yaml.Node, what: str) -> Iterator[tuple[Value, yaml.Node]]:
        if _is_empty(node):
            return
        if not isinstance(node, yaml.MappingNode):
            raise self._site.mistake(_line(node), f"{what} needs lines of the form `name: value`.")
        for key, value in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise self._site.mistake(_line(key), "expected a name before the colon.")
            yield Value(_unquoted(key), _line(key)), value

    def _cameras(self, node: yaml.Node) -> Iterator[tuple[Value, yaml.Node]]:
        if not isinstance(node, yaml.SequenceNode):
            yield from self._pairs(node, "cameras")
            return
        for item in node.value:  # `- name: door` or `- door:`
            pairs = list(self._pairs(item, "a camera"))
            if names := [value for key, value in pairs if _spelling(key.text) == "name"]:
                yield self._text(names[0], "name"), item
            elif len(pairs) == 1 and _spelling(pairs[0][0].text) not in self._options:
                yield pairs[0]
            else:
                raise self._site.mistake(_line(item), "this camera has no name:.")

    def _add_camera(self, name: Value, node: yaml.Node) -> None:
        site, (text, line) = self._site, name
        is_scalar = isinstance(node, yaml.ScalarNode) and not _is_empty(node)
        if is_scalar and _spelling(text) in self._options:
            raise site.mistake(line, f"indent {text} under the name of a camera.")
        if not _is_folder_name(text):
            raise site.mistake(
                line,
                "a camera's name is also that of its folder. It has up to 100 characters, "
                'none of / \\ : * ? " < > |, and no dot at either end.',
            )
        for other in site.cameras:
            if other.name.casefold() == text.casefold():
                raise site.mistake(line, f"the name {text} is taken, in line {other.line}.")
        if is_scalar:
            own = {"source": Setting([self._text(node, "source")], line, False)}
        else:
            own = self._settings(node, f"the camera {text}", shared=False)
        settings = site.defaults | own
        if "source" not in settings or not settings["source"].values:
            raise site.mistake(line, f"the camera {text} has no source:.")
        site.cameras.append(Camera(text, line, settings))

    def _settings(
        self, node: yaml.Node, what: str, *, shared: bool, depth: int = 0
    ) -> dict[str, Setting]:
        merged: dict[str, Setting] = {}
        own: dict[str, Setting] = {}
        for key, value in self._pairs(node, what):
            word = _spelling(key.text)
            if word == "<<" and depth < 4:  # an anchor can hold itself
                for each in value.value if isinstance(value, yaml.SequenceNode) else [value]:
                    merged = self._settings(each, what, shared=shared, depth=depth + 1) | merged
            elif word in own:
                text = f"{word} is given a second time. Keep one, or make it a [list, of, values]."
                raise self._site.mistake(key.line, text)
            elif word in self._options:
                own[word] = Setting(self._values(value, word), key.line, shared)
            else:
                hint = nearest(word, list(self._options))
                if isinstance(value, yaml.MappingNode):
                    hint = "Check its indentation."
                elif hint.startswith("Choose"):
                    hint = "See prost live --help."
                raise self._site.mistake(key.line, f"unknown option {_shown(key.text)}. {hint}")
        return merged | own

    def _values(self, node: yaml.Node, option: str) -> list[Value]:
        """A list repeats the option, and a mapping gives it ``NAME=VALUE``."""
        items = node.value if isinstance(node, yaml.SequenceNode) else [node]
        if _is_empty(node):
            return []
        if option in ("roi", "exclude") and _is_points(node):
            items = [node]
        values = []
        for item in items:
            if isinstance(item, yaml.MappingNode) and option in ("set", "zone", "line"):
                values += [
                    Value(f"{key.text}={self._text(value, option).text}", key.line)
                    for key, value in self._pairs(item, option)
                ]
            else:
                values.append(self._text(item, option))
        return values

    def _text(self, node: yaml.Node, option: str) -> Value:
        line = _line(node)
        if _is_points(node):
            return Value(" ".join(",".join(n.value for n in p.value) for p in node.value), line)
        if not isinstance(node, yaml.ScalarNode):
            advice = "Put text that holds a colon and a space in 'single quotes'."
            raise self._site.mistake(line, f"{option} takes plain text. {advice}")
        if not node.tag.startswith("tag:yaml.org"):
            raise self._site.mistake(line, "tags are not read. For a variable, write ${NAME}.")
        if "\0" in (text := _unquoted(node)):
            raise self._site.mistake(line, "a backslash needs 'single quotes'.")
        return Value(_VARIABLE.sub(lambda found: self._variable(found, option, line), text), line)

    def _variable(self, found: re.Match[str], option: str, line: int) -> str:
        escaped, name = found.groups()
        # A command's PROST_CLIP and its kin are set only when it runs.
        if escaped or (option == "on-event" and name.startswith("PROST_")):
            return f"${{{name}}}"
        if (value := os.environ.get(name)) is None:
            raise self._site.mistake(line, f"the environment variable {name} is not set.")
        before, after = found.string[: found.start()], found.string[found.end() :]
        if "://" in before + value and option != "on-event":
            self._site.secrets[name] = value
        if re.search(r"://[^/@\s]*$", before) and re.match(r"[^/\s]*@", after):  # in the login
            value = re.sub("%(?![0-9A-Fa-f]{2})", "%25", value)
            return quote(value, safe="%:", errors="surrogateescape")
        return value


def _tidied(text: str, options: Collection[str]) -> str:
    """Mends odd blanks, tabs and a missing space after a colon. Line numbers stay."""
    text = re.sub("[\xa0\u2007\u202f\u3000]", " ", re.sub("[\u200b\ufeff\x1a]", "", text))
    lines = re.split(r"\r*\n|\r", text)
    # A tab counts as one level of the file's own indentation.
    step = min(
        (len(found[0]) for line in lines if (found := re.match(r" +(?=\w)", line))), default=2
    )
    lines = [re.sub(r"^\s+", lambda m: m[0].replace("\t", " " * step), line) for line in lines]

    def spaced(found: re.Match[str]) -> str:
        return f"{found[0]} " if _spelling(found[1]) in options else found[0]

    lines = [re.sub(r"^ *([\w-]+):(?=\S)", spaced, line.replace("\t", " ")) for line in lines]
    return "\n".join(lines)


def _unquoted(node: yaml.ScalarNode) -> str:
    """Word processors turn quotation marks into curly ones, which YAML takes for letters."""
    text: str = node.value.strip()
    curly = "\u2018\u2019\u201c\u201d\u201e"
    return text[1:-1] if not node.style and text[1:] and {text[0], text[-1]} <= set(curly) else text


def _spelling(key: str) -> str:
    return re.sub("[_ \u2010-\u2015]", "-", key.lower()).lstrip("-")


def _shown(key: str) -> str:
    return repr(key) if re.fullmatch(r"[\w -]{1,40}", key) else "here"  # it may be an address


def _line(node: yaml.Node) -> int:
    return int(node.start_mark.line) + 1


def _is_empty(node: yaml.Node) -> bool:
    return isinstance(node, yaml.ScalarNode) and not node.style and node.value in _NOTHING


def _is_points(node: yaml.Node) -> bool:
    def is_point(item: yaml.Node) -> bool:
        pair = isinstance(item, yaml.SequenceNode) and len(item.value) == 2
        return pair and all(isinstance(number, yaml.ScalarNode) for number in item.value)

    return (
        isinstance(node, yaml.SequenceNode) and bool(node.value) and all(map(is_point, node.value))
    )


def _is_folder_name(name: str) -> bool:
    fits = 0 < len(name) <= 100 and len(name.encode(errors="replace")) < 250
    odd = re.search(r'[/\\:*?"<>|]|^\.|\.$', name) or not name.isprintable()
    return fits and not odd and not (os.name == "nt" and _WINDOWS_DEVICE.fullmatch(name))
