"""Errors that say where in a config the fault lies."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from .._core.checks import did_you_mean
from .._core.user_code import MemberError, describe_error, user_line


class ConfigError(ValueError):
    """A fault in a config. The message names the file and the key."""


class NotInResults(ConfigError):
    """An expression needs grid values that the run did not include."""


@contextmanager
def located(where: object) -> Iterator[None]:
    """Put `where` in front of any complaint about a value. Nested uses build up a path.

    One that came through the user's own code is given with its line.
    """
    try:
        yield
    except NotInResults as error:
        raise NotInResults(f"{where}: {error}") from error
    except (ConfigError, MemberError) as error:
        raise ConfigError(f"{where}: {error}") from error.__cause__ or error
    except (ValueError, TypeError, MemoryError, FileNotFoundError) as error:
        what = error if user_line(error) is None else describe_error(error)
        raise ConfigError(f"{where}: {what}") from error


def unknown(
    what: str, name: object, choices: Iterable[object], also: Iterable[str] = ()
) -> ConfigError:
    """The error for a `name` not among `choices`, offering the nearest of them or of `also`."""
    names = sorted({str(choice) for choice in choices})
    hint = did_you_mean(name, [*names, *also])
    listed = (
        f" The choices are: {', '.join(names)}."
        if 0 < len(names) <= 25 or (names and not hint)
        else ""
    )
    return ConfigError(f"unknown {what} {name!r}.{hint}{listed}")
