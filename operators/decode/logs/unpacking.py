"""Takes a log out of its compression and archives, which are known by their content."""

import gzip
import io
import lzma
import re
import shutil
import struct
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import PurePosixPath
from typing import IO, Any

import pyarrow as pa

from operators.decode.fields.columns import UnreadableError, shown
from operators.decode.logs.files import LogFile
from schemas import limits

# Wraps a stream in the reader of what it holds. The stack closes whatever is opened for that.
Unwrap = Callable[[IO[bytes], ExitStack], Any]

_DAMAGE = (
    *(EOFError, OSError, struct.error, UnicodeDecodeError, NotImplementedError, OverflowError, pa.ArrowException),
    *(zlib.error, lzma.LZMAError, tarfile.TarError, zipfile.BadZipFile),
)
_MAX_MEMBERS = 1000
_XZ_MEMORY = 512 * limits.MIB  # `xz -9` needs 65 MiB
_COMPANIONS = re.compile(
    r"(?i)(?:^|/)(?:__MACOSX/|(?:\.|_SUCCESS|readme|licen[cs]e|copying|citation|changelog|meta\.|ent\.)[^/]*$)"
    r"|\.(?:html?|md|pdf|bib|png|jpg|nodes|node_labels|node_attrs|types)$"
)


class Unpacked:
    """The one log inside a file. A workbook is a zip archive that stays packed, as its members belong together."""

    def __init__(self, file: LogFile) -> None:
        self.wrappers: list[str] = []
        self.file = file
        self.is_workbook = False
        self._layers: list[tuple[str, Unwrap]] = []
        while True:
            with self.open() as stream:
                self.head = stream.read(4096)
            if not self._add_layer():
                break
            if len(self._layers) > limits.WRAPPERS:
                raise UnreadableError(f"it is packed more than {limits.WRAPPERS} times over, which is the limit")
        self.head = self.head[: file.end]

    @contextmanager
    def open(self, seekable: bool = False) -> Iterator[IO[bytes]]:
        with ExitStack() as stack:
            stream: IO[bytes] = stack.enter_context(self.file.open())
            stored = stream
            for kind, unwrap in self._layers:
                with damage_to(kind):
                    inner = unwrap(stream, stack)
                stream = stack.enter_context(io.BufferedReader(_CheckedReader(inner, kind, stored.tell)))
            yield _seekable(stream, stack) if seekable else stream

    def _add_layer(self) -> bool:
        for kind, (magic, unwrap) in _COMPRESSIONS.items():
            if re.match(magic, self.head):
                self._layers.append((kind, unwrap))
                self.wrappers.append(kind)
                return True
        for kind, (magic, members, extract) in _ARCHIVES.items():
            if re.match(magic, self.head, re.DOTALL):
                with self.open() as stream, ExitStack() as stack, damage_to(kind):
                    names = members(stream, stack)
                if kind == "zip" and "xl/workbook.xml" in names:
                    self.is_workbook = True
                    return False
                member = _log_member(names, kind)
                self._layers.append((kind, partial(extract, member)))
                self.wrappers.append(f"{kind} member {shown(member)}")
                return True
        return False


def unpack_limit(stored_bytes: int) -> int:
    return max(limits.UNPACK_RATIO * stored_bytes, limits.HARMLESS_FILE_BYTES)


def unpacks_too_far() -> UnreadableError:
    return UnreadableError(f"it unpacks to more than {limits.UNPACK_RATIO} times its size, which is the limit")


@contextmanager
def damage_to(kind: str) -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        raise UnreadableError(f"the {kind} data is truncated or damaged ({error}); fetch the file again") from error


class _CheckedReader(io.RawIOBase):
    """A decompressing stream that reports damage clearly, and stops data that unpacks without bound."""

    def __init__(self, stream: IO[bytes], kind: str, consumed: Callable[[], int]) -> None:
        self._stream, self._kind, self._consumed = stream, kind, consumed
        self._size = 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        with damage_to(self._kind):
            data = self._stream.read(len(buffer))
        self._size += len(data)
        if self._size > unpack_limit(self._consumed()):
            raise unpacks_too_far()
        buffer[: len(data)] = data
        return len(data)


class _Xz:
    """A reader of xz. `lzma.open` takes a damaged second stream for the end, and has no limit on memory."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream
        self._decompressor = lzma.LZMADecompressor(memlimit=_XZ_MEMORY)

    def read(self, size: int) -> bytes:
        while True:
            packed = b""
            if self._decompressor.eof:
                packed = self._decompressor.unused_data
                while not (packed := packed.lstrip(b"\0")):  # streams may be padded
                    if not (packed := self._stream.read(1 << 16)):
                        return b""
                self._decompressor = lzma.LZMADecompressor(memlimit=_XZ_MEMORY)
            elif self._decompressor.needs_input and not (packed := self._stream.read(1 << 16)):
                raise EOFError("it ends before its end marker")
            if data := self._decompressor.decompress(packed, size):
                return data


def _through_arrow(codec: str) -> Unwrap:
    return lambda stream, stack: stack.enter_context(pa.CompressedInputStream(pa.PythonFile(stream, "r"), codec))


def _seekable(stream: IO[bytes], stack: ExitStack) -> IO[bytes]:
    if stream.seekable():
        return stream
    copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115 - the stack closes it
    shutil.copyfileobj(stream, copy, limits.MIB)
    copy.seek(0)
    return copy


def _zip_members(stream: IO[bytes], stack: ExitStack) -> list[str]:
    archive = stack.enter_context(zipfile.ZipFile(_seekable(stream, stack)))
    if "META-INF/manifest.xml" in archive.namelist():
        raise UnreadableError("it is an OpenDocument file, such as .ods; save the sheet as CSV or .xlsx")
    if "[Content_Types].xml" in archive.namelist() and "xl/workbook.xml" not in archive.namelist():
        raise UnreadableError("it is an Office document other than .xlsx; save the sheet as CSV or .xlsx")
    return [name for name in archive.namelist() if not name.endswith("/")]


def _from_zip(name: str, stream: IO[bytes], stack: ExitStack) -> IO[bytes]:
    archive = stack.enter_context(zipfile.ZipFile(_seekable(stream, stack)))
    return stack.enter_context(open_zip_member(archive, name))


def open_zip_member(archive: zipfile.ZipFile, name: str) -> IO[bytes]:
    member = archive.getinfo(name)
    if member.flag_bits & 0x41:
        raise UnreadableError("the zip archive is encrypted; unpack it first")
    # zipfile unpacks its other methods without any bound on memory.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise UnreadableError("the zip archive is packed with a method other than deflate; unpack it first")
    if member.header_offset < 0:
        raise zipfile.BadZipFile("its start is missing")
    return archive.open(member)


def _tar_members(stream: IO[bytes], stack: ExitStack) -> list[str]:
    archive = stack.enter_context(tarfile.open(fileobj=stream, mode="r|", bufsize=tarfile.BLOCKSIZE << 7))  # noqa: SIM115
    names = []
    for count, member in enumerate(archive):
        if count == _MAX_MEMBERS:
            raise UnreadableError(f"the tar archive has over {_MAX_MEMBERS:,} members; unpack it and name the logs")
        if member.isfile():
            names.append(member.name)
    # tarfile takes a cut or damaged header for the end. A real end is followed by zeros, and only by zeros.
    assert archive.fileobj
    rest = archive.fileobj.read(limits.MIB)
    if not rest or rest.strip(b"\0"):
        raise tarfile.ReadError("it does not end as a tar archive does")
    while stream.read(limits.MIB):  # the compression around it keeps its checksum at the very end
        pass
    return names


def _from_tar(name: str, stream: IO[bytes], stack: ExitStack) -> IO[bytes] | None:
    archive = stack.enter_context(tarfile.open(fileobj=stream, mode="r|", bufsize=tarfile.BLOCKSIZE << 7))  # noqa: SIM115
    return archive.extractfile(next(member for member in archive if member.name == name and member.isfile()))


def _log_member(names: Sequence[str], kind: str) -> str:
    """The member that is the log, beside the descriptions and vertex tables that collections pack with one."""
    logs = [name for name in names if not _COMPANIONS.search(name)]
    marked = [name for name in logs if re.search(r"^out\.|\.edges$", PurePosixPath(name).name)]
    main = [name for name in logs if PurePosixPath(name).name == PurePosixPath(name).parent.name + ".mtx"]
    for candidates in (logs, marked, main):
        if len(candidates) == 1:
            return candidates[0]
    if not logs:
        raise UnreadableError(f"the {kind} archive holds no log")
    listed = ", ".join(map(shown, logs[:5])) + (", ..." if len(logs) > 5 else "")
    raise UnreadableError(f"the {kind} archive holds {len(logs):,} files ({listed}); unpack it and name the logs")


_COMPRESSIONS: dict[str, tuple[bytes, Unwrap]] = {
    "gzip": (rb"\x1f\x8b|\x1f\Z", lambda stream, _: gzip.GzipFile(fileobj=stream)),
    "bzip2": (rb"BZh[1-9](?:1AY&SY|\x17rE8P|[1AY&S]{0,5}\Z)", _through_arrow("bz2")),
    "xz": (rb"\xfd7zXZ", lambda stream, _: _Xz(stream)),
    "zstd": (rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18", _through_arrow("zstd")),
    "lz4": (rb"\x04\x22\x4d\x18", _through_arrow("lz4")),
}
_ARCHIVES: dict[str, tuple[bytes, Callable[[IO[bytes], ExitStack], list[str]], Callable[..., Any]]] = {
    "zip": (rb"PK(?:\x03\x04|\x05\x06)", _zip_members, _from_zip),
    "tar": (rb".{257}ustar(?:\0|  \0)", _tar_members, _from_tar),
}
