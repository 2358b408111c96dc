"""Print to streams whose encoding lacks Greek letters, such as a pipe on Windows."""

import codecs
import contextlib
import io
import sys
import unicodedata
from collections.abc import Iterator

_SPELL_OUT = "fastifd.spell_out"
_SYMBOLS = {"−": "-", "–": "-", "—": "-", "×": "x", "·": "*", "±": "+-", "≤": "<=", "≥": ">=", "∂": "d"}


def _in_ascii(character: str) -> bytes:
    if "\udc80" <= character <= "\udcff":  # a byte of a file's name that the locale could not decode
        return character.encode("ascii", "surrogateescape")
    name = unicodedata.name(character, "")
    if name.startswith(("GREEK SMALL LETTER", "GREEK CAPITAL LETTER")):
        letter = name.split(" WITH ")[0].split()[-1].replace("LAMDA", "LAMBDA")
        return (letter.lower() if character.islower() else letter.title()).encode("ascii")
    parts = "".join(_SYMBOLS.get(part, part) for part in unicodedata.normalize("NFKD", character))
    plain = "".join(part for part in parts if not unicodedata.combining(part))
    if plain.isascii():
        return (f"^{plain}" if name.startswith("SUPERSCRIPT") else plain).encode("ascii")
    return character.encode("ascii", "backslashreplace")


def _spell_out(error: UnicodeError) -> tuple[bytes, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return b"".join(map(_in_ascii, error.object[error.start : error.end])), error.end


codecs.register_error(_SPELL_OUT, _spell_out)


def printable(text: str) -> str:
    """The text as standard output can take it: φ becomes phi if its encoding lacks that letter."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, _SPELL_OUT).decode(encoding, "backslashreplace")


@contextlib.contextmanager
def spelling_out() -> Iterator[None]:
    """Meanwhile, standard output and error spell out what they cannot encode."""
    with contextlib.ExitStack() as stack:
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stack.callback(_restore, stream, stream.errors)
                stream.reconfigure(errors=_SPELL_OUT)
        yield


def _restore(stream: io.TextIOWrapper, errors: str | None) -> None:
    with contextlib.suppress(OSError):  # this flushes, and the reader may be gone
        stream.reconfigure(errors=errors)
