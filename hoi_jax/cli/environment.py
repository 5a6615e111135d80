"""What the command arranges before JAX is imported.

It does so through the environment, which JAX reads on import, and local workers inherit.
"""

import codecs
import io
import os
import sys
import unicodedata
from importlib import metadata

from .compile_cache import cache_folder, tidy

# Without this, jaxlib 0.10.1 runs a loop's body as many small kernels, 3 times more slowly.
_EXTRA_OPTIONS = "--xla_backend_extra_options"
_WHOLE_LOOPS = f"{_EXTRA_OPTIONS}=xla_cpu_small_while_loop_byte_threshold=100000000"
_PLAIN = {"±": "+/-", "\N{MINUS SIGN}": "-", "\N{MULTIPLICATION SIGN}": "x", "≤": "<=", "≥": ">="}


def prepare_jax() -> None:
    """Keep compiled code, and make up for jaxlib 0.10.1. What the user has set is left alone."""
    if metadata.version("jaxlib") == "0.10.1":
        if _EXTRA_OPTIONS not in (flags := os.environ.get("XLA_FLAGS", "")):
            os.environ["XLA_FLAGS"] = f"{flags} {_WHOLE_LOOPS}".strip()
        # It takes its own tuning options for features that the processor lacks, and logs a
        # false alarm about SIGILL for each kernel that it loads. Real errors are still raised.
        os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ and (folder := cache_folder()):
        tidy(folder.parent)
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
        os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.1")


def prepare_console() -> None:
    """Spell out the characters that the console's encoding lacks, instead of failing on them."""
    codecs.register_error("hoi_jax.spell_out", _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="hoi_jax.spell_out")


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_in_ascii, error.object[error.start : error.end])), error.end


def _in_ascii(character: str) -> str:
    name = unicodedata.name(character, "")
    if name.startswith("GREEK") and " LETTER " in name:
        letter = name.partition(" LETTER ")[2].split()[0].lower().replace("lamda", "lambda")
        return letter.capitalize() if "CAPITAL" in name else letter
    bare = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
    return _PLAIN.get(character, "^" * name.startswith("SUPERSCRIPT") + (bare or "?"))
