"""Turns failures into a short message and an exit code."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from empc.cli.text import printable
from empc.synth.errors import EmpcError, InputError

_INTERRUPTED = 130  # what shells report for Ctrl-C


class ExplainingGroup(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except BrokenPipeError:
            raise  # as in `empc eval … | head`; click ends quietly
        except EmpcError as error:
            failure = error
        except OSError as error:
            failure = _file_error(error)
        except MemoryError:
            failure = InputError("out of memory", "Make the problem or the request smaller.")
        except KeyboardInterrupt:
            click.echo("Interrupted.", err=True)
            ctx.exit(_INTERRUPTED)
        click.echo("Error: " + "\n".join(map(printable, str(failure).split("\n"))), err=True)
        ctx.exit(failure.exit_code)


def _file_error(error: OSError) -> InputError:
    full = error.errno in (errno.ENOSPC, errno.EDQUOT)
    remedy = "Free some space and try again." if full else "Check the path and its permissions."
    return InputError(error.strerror or str(error), remedy, file=str(error.filename or ""))


@contextmanager
def blaming(file: Path) -> Iterator[None]:
    """Name `file` in the errors that name none: the stages of the flow never see a path."""
    try:
        yield
    except EmpcError as error:
        error.file = error.file or str(file)
        raise
