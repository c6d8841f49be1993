"""From a file's bytes to its text: gzip, byte-order marks, UTF-16 and Windows code pages."""

import codecs
import gzip
import re
import zlib
from collections.abc import Iterator
from pathlib import Path

from mortalitylab.diagnostics import AS_WARNINGS, Diagnostics, Personal
from mortalitylab.errors import InputError
from mortalitylab.ingest import limits
from mortalitylab.ingest.parsing.formats import Keys
from mortalitylab.ingest.sources.files import CHUNK_BYTES, InputFile, fingerprint

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = [*(f"cp125{digit}" for digit in "2103456"), "cp932", "gbk", "cp949", "cp950"]
# What another code page looks like when it is taken for the Western one.
_NOT_WESTERN = re.compile(r"[^\x00-\x7f]{4}|[a-z][³¹¿¾¥][a-z]|\ufffd")
_SAMPLE_LINES = 200


def read_text(path: Path) -> str:
    """The whole of a small text file, however an editor saved it."""
    limits.within(limits.STUDY_BYTES, path.stat().st_size, str(path), "bytes")
    content = path.read_bytes()
    encoding = _marked(content) or ("utf-8" if _is_utf8(content) else None)
    encoding = encoding or _code_page(path, str(path), "Save it as UTF-8.", AS_WARNINGS)
    text = "".join(_decoded(path, str(path), encoding, "Save it as UTF-8."))
    return re.sub(r"\r\n?", "\n", text.removeprefix("\ufeff"))


def as_utf8(
    file: InputFile, encoding: str | None, keys: Keys, scratch: Path, diagnostics: Diagnostics
) -> InputFile:
    """A text file itself if it is plain UTF-8, or else such a copy, made as a stream."""
    start = _start(file.path)
    if start.startswith(b"\x1f\x8b"):
        file = _unpacked(file, scratch.with_suffix(".unpacked"))
        start = _start(file.path)
    remedy = keys.remedy("encoding", '"cp1252"', "another", otherwise="Save it as UTF-8.")
    encoding = _marked(start) or encoding or ("utf-8" if file.is_utf8 else None)
    if encoding == "utf-8" and file.is_utf8:
        return file
    if b"\0" in start and not (encoding or "").startswith(("utf-16", "utf-32")):
        raise InputError(f"{file.name} is not text, Parquet, a workbook or a DuckDB file.")
    encoding = encoding or _code_page(file.path, file.name, remedy, diagnostics)
    with scratch.open("w", encoding="utf-8", errors="replace", newline="") as copy:
        copy.writelines(_decoded(file.path, file.name, encoding, remedy))
    return fingerprint(scratch, file.name)


def _start(path: Path) -> bytes:
    with path.open("rb") as stream:
        return stream.read(1024)


def _marked(start: bytes) -> str | None:
    """The encoding that a byte-order mark declares, or that the zeros of UTF-16 give away."""
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[:1024:2].count(0), start[1:1024:2].count(0)
    if max(even, odd) > len(start[:1024]) / 4 and min(even, odd) * 10 <= max(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _is_utf8(content: bytes) -> bool:
    return content.decode("utf-8", "ignore").encode() == content


def _unpacked(file: InputFile, target: Path) -> InputFile:
    most = limits.unpacked_limit(file.path.stat().st_size)
    try:
        with gzip.open(file.path) as packed, target.open("wb") as copy:
            while chunk := packed.read(CHUNK_BYTES):
                copy.write(chunk)
                limits.within(most, copy.tell(), file.name, "bytes unpacked", "Unpack it first.")
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{file.name} is a damaged gzip file: {error}") from error
    return fingerprint(target, file.name)


def _decoded(path: Path, name: str, encoding: str, remedy: str) -> Iterator[str]:
    decoder, line = codecs.getincrementaldecoder(encoding)(), 1
    with path.open("rb") as stream:
        try:
            while chunk := stream.read(CHUNK_BYTES):
                text = decoder.decode(chunk)
                line += text.count("\n")
                yield text
            yield decoder.decode(b"", final=True)
        except UnicodeError as error:
            if isinstance(error, UnicodeDecodeError):
                line += error.object[: error.start].decode(error.encoding, "ignore").count("\n")
            raise InputError(f"{name}, line {line} is not text in {encoding}. {remedy}") from error


def _code_page(path: Path, name: str, remedy: str, diagnostics: Diagnostics) -> str:
    """The likeliest code page of a file that is not UTF-8. No file declares one, so say which."""
    sample: dict[int, bytes] = {}
    with path.open("rb") as stream:
        for number, line in enumerate(iter(lambda: stream.readline(limits.LINE_BYTES), b""), 1):
            if not line.isascii():
                sample[number] = line[:2000]
            if len(sample) == _SAMPLE_LINES:
                break
    foreign = [number for number, line in sample.items() if not _is_utf8(line)]
    encoding, content = "cp1252", b"".join(sample.values())
    letters = re.findall(r"[^\x00-\x7f]", content.decode("utf-8", "replace"))
    if not foreign or letters.count("\ufffd") < len(letters) / 2:
        return "utf-8"  # with damage, whose line the decoder will name
    if _NOT_WESTERN.search(content.decode(encoding, "replace")):
        from charset_normalizer import from_bytes

        fits = {
            page: (round(match.chaos, 1), -match.coherence, _CODE_PAGES.index(page))
            for match in from_bytes(content, cp_isolation=_CODE_PAGES)
            for page in match.could_be_from_charset
            if page in _CODE_PAGES
        }
        encoding = min(fits, key=fits.__getitem__, default=encoding)
    text = sample[foreign[0]].decode(encoding, "replace")
    word = re.search(r"\w{0,20}[^\x00-\x7f]\w{0,20}", text)
    diagnostics.warn(
        "encoding_guessed",
        f"{name} is not UTF-8, and is read as {encoding}: line {foreign[0]} has "
        f"<word>. Is that wrong? {remedy}",
        word=Personal(repr(word[0] if word else text[:40])),
    )
    return encoding
