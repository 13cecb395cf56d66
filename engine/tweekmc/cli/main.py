"""The `tweekmc` command. Each subcommand imports what it needs when it runs, so that help is instant."""

import codecs
import contextlib
import io
import os
import sys
import warnings
from collections import Counter
from typing import Any

import click

from tweekmc.backend.process import keep_freed_memory
from tweekmc.cli import doctor, invert, status, studies, synth
from tweekmc.errors import InputError, RunError
from tweekmc.version import __version__

BAD_INPUT, FAILED, INTERRUPTED = 2, 1, 130
PLAIN_SIGNS = {"−": "-", "–": "-", "′": "'", "β": "beta", "µ": "u", "±": "+-", "°": " deg", "×": "x", "³": "3"}


class _Commands(click.Group):
    """Click keeps only the last value of a flag that is given twice. This says so."""

    def resolve_command(self, context: click.Context, arguments: list[str]) -> Any:
        name, command, rest = super().resolve_command(context, arguments)
        if command:
            with contextlib.suppress(click.UsageError):  # The command itself will say what is wrong.
                values, _, given = command.make_parser(click.Context(command, context)).parse_args(list(rest))
                for flag, count in Counter(given).items():
                    if count > 1 and isinstance(flag, click.Option) and not (flag.multiple or flag.is_flag):
                        last = values[str(flag.name)]
                        warnings.warn(f"{flag.opts[0]} is given twice. The last, {last!r:.40}, is used.", stacklevel=1)
        return name, command, rest


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="tweekmc")
def tweekmc() -> None:
    """Monte Carlo error studies of tweek atmospherics.

    \b
    tweekmc run paper          regenerate the paper's error table and figures
    tweekmc init my.toml       write a study file to start from
    tweekmc invert night.wav   find and invert the tweeks in a recording
    """


for command in (
    studies.init,
    studies.run,
    status.status,
    studies.report,
    studies.compare,
    status.export,
    studies.replay,
    synth.synth,
    synth.synth_night,
    invert.invert,
    doctor.doctor,
):
    tweekmc.add_command(command)


def _exit_code() -> int:
    try:
        return tweekmc.main(prog_name="tweekmc", standalone_mode=False) or 0
    except click.ClickException as error:
        error.show()
        return error.exit_code
    except (InputError, RunError) as error:
        click.echo(f"Error: {error}", err=True)
        return BAD_INPUT if isinstance(error, InputError) else FAILED
    except (click.Abort, KeyboardInterrupt):
        words = "Interrupted."
        stores_events = sys.argv[1:2] == ["invert"] and any(word.split("=")[0] == "--out" for word in sys.argv)
        if sys.argv[1:2] == ["run"] or stores_events:
            words += " What was finished is kept. Run the same command again, without --overwrite, to resume."
        click.echo(words, err=True)
        return INTERRUPTED
    except ValueError as error:
        if "dask config" not in str(error):  # Dask reads its files of settings as it is imported.
            raise
        click.echo(f"Error: {' '.join(str(error).split())} Mend or remove that file.", err=True)
        return BAD_INPUT
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    except OSError as error:
        click.echo(f"Error: {error.filename or 'the output'}: {error.strerror or error}.", err=True)
        return FAILED


def _spelt_out(error: Any) -> tuple[str, int]:
    """For an output that lacks some signs, as a redirected one does on Windows."""
    signs = error.object[error.start : error.end]
    return "".join(PLAIN_SIGNS.get(sign) or ascii(sign)[1:-1] for sign in signs), error.end


def main() -> None:
    """Run the command, and exit with 2 for bad input, 1 for a failed run and 130 for an interrupt."""
    codecs.register_error("tweekmc", _spelt_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="tweekmc")
    warnings.showwarning = lambda message, *_, **__: print(f"Warning: {message}", file=sys.stderr)
    keep_freed_memory()
    sys.exit(_exit_code())
