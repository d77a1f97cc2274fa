"""The command line. Nothing heavy is imported until the arguments are known to ask for work."""

import os
import sys
import traceback
from collections.abc import Sequence

from .._errors import InputError, JaxepiError
from .arguments import parse
from .terminal import tell

BAD_INPUT, FAILED, INTERRUPTED = 2, 1, 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and give its exit code."""
    arguments = parse(argv)
    own_process = "jax" not in sys.modules  # otherwise this is called from somebody's program
    try:
        if own_process:
            _set_up_jax(cache=not getattr(arguments, "no_cache", True))
        from . import commands

        getattr(commands, arguments.command)(arguments)
        sys.stdout.flush()
    except KeyboardInterrupt:
        tell("jaxepi: interrupted. No output is left half written.", sys.stderr)
        if own_process:  # XLA may still be compiling on another thread, and would crash an orderly exit
            os._exit(INTERRUPTED)
        return INTERRUPTED
    except BrokenPipeError:  # as under `| head`; Python would fail again on flushing at exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except Exception as error:
        if os.environ.get("JAXEPI_TRACEBACK"):
            traceback.print_exc()
        doubts = [note for note in getattr(error, "__notes__", ()) if note.startswith("Warning: ")]
        tell("\n".join([*doubts, f"jaxepi: error: {_explained(error)}"]), sys.stderr)
        return BAD_INPUT if isinstance(error, InputError) else FAILED
    return 0


def _explained(error: Exception) -> str:
    if isinstance(error, JaxepiError):
        return str(error)
    if isinstance(error, MemoryError) or "RESOURCE_EXHAUSTED" in str(error):
        return "the machine ran out of memory. Ask for fewer output times, draws or runs."
    return (
        f"{type(error).__name__}: {str(error)[:500]}\nThis looks like a fault in jaxepi. Please report it, with the "
        "study and what the command prints when JAXEPI_TRACEBACK=1 is set."
    )


def _set_up_jax(*, cache: bool) -> None:
    """Set what the user has not. JAX reads these when it is imported."""
    os.environ.setdefault("JAX_ENABLE_X64", "1")
    if not cache:
        os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "0"
    elif "JAX_COMPILATION_CACHE_DIR" not in os.environ and (folder := _cache_folder()):
        os.environ["JAX_COMPILATION_CACHE_DIR"] = folder
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.05")


def _cache_folder() -> str | None:
    """A folder for compiled code that only this user can write to, if one can be had."""
    usual = {"win32": os.environ.get("LOCALAPPDATA"), "darwin": "~/Library/Caches"}.get(sys.platform)
    folder = os.path.join(os.path.expanduser(os.environ.get("XDG_CACHE_HOME") or usual or "~/.cache"), "jaxepi")
    if not os.path.isabs(folder):
        return None
    try:
        os.makedirs(folder, mode=0o700, exist_ok=True)
    except OSError:
        return None
    return folder if os.access(folder, os.W_OK) else None
