"""Reads XML with expat, so that no entity is expanded and nothing is fetched."""

import re
from abc import ABC, abstractmethod
from xml.parsers import expat

from operators.decode.fields.columns import shown
from operators.decode.logs.formats.text import Text
from operators.decode.logs.table import UnreadableLineError

_ROOT = re.compile(
    rb"(?s)(?:\s++|<\?.*?\?>|<!--.*?-->|<!DOCTYPE(?:[^\[>]++|\[.*?\])*+>)*+<(?:[\w.-]++:)?([\w.-]++)[\s/>]"
)
_OWN_ENTITY = re.compile(rb"&(?!(?:amp|lt|gt|quot|apos);)[^\s#&;<>]++;")
_CUT_SHORT = {
    expat.errors.codes[error] for error in (expat.errors.XML_ERROR_NO_ELEMENTS, expat.errors.XML_ERROR_UNCLOSED_TOKEN)
}


def root_of(start: bytes) -> str | None:
    """The name of the first element, without its prefix."""
    return found[1].decode() if (found := _ROOT.match(start)) else None


class XmlReader(ABC):
    """A reader of one kind of document. Names come without their prefixes, as writers differ in their namespaces."""

    root: str

    def __init__(self) -> None:
        self.path: list[str] = []  # the open elements around the one at hand
        self._parser = expat.ParserCreate("utf-8")  # whatever the file declares, Text has decoded it
        self._blank_lines = 0

    @abstractmethod
    def opened(self, name: str, attributes: dict[str, str]) -> None: ...

    @abstractmethod
    def closed(self, name: str) -> None: ...

    @property
    def line(self) -> int:
        return self._blank_lines + self._parser.CurrentLineNumber

    def collect_text(self, pieces: list[str] | None) -> None:
        """Appends the text that follows to `pieces`, until this is called with None."""
        self._parser.CharacterDataHandler = None if pieces is None else pieces.append

    def required(self, name: str, attributes: dict[str, str], key: str) -> str:
        if key not in attributes:
            raise UnreadableLineError(self.line, f"the {name} has no {key}")
        return attributes[key]

    def parse(self, text: Text) -> None:
        data = (whole := text.whole()).lstrip()
        self._blank_lines = len((whole[: len(whole) - len(data)] + b"<").splitlines()) - 1

        def check_doctype(_name: str, _system: str | None, _public: str | None, has_definitions: bool) -> None:
            if has_definitions or _OWN_ENTITY.search(data):
                raise UnreadableLineError(
                    self.line, "its DOCTYPE defines entities or the like, which are never expanded"
                )

        self._parser.StartDoctypeDeclHandler = check_doctype
        self._parser.StartElementHandler, self._parser.EndElementHandler = self._start, self._end
        try:
            self._parser.Parse(data, True)
        except expat.ExpatError as error:
            cause = "cut short" if error.code in _CUT_SHORT else f"damaged: {expat.ErrorString(error.code)}"
            raise UnreadableLineError(self._blank_lines + error.lineno, f"its XML is {cause}") from error

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        name = name.rpartition(":")[2]
        if self.path:
            self.opened(name, attributes)
        elif name != self.root:
            raise UnreadableLineError(self.line, f"expected the element {self.root!r}, got {shown(name)}")
        self.path.append(name)

    def _end(self, _: str) -> None:
        self.closed(self.path.pop())
