"""Messages are written in Python's terms. Here they get those of the command line."""

import re
from collections.abc import Sequence

_ONLY_IN_PYTHON = {"study", "client", "ax", "progress", "parameters"}
_FUNCTIONS_ONLY_IN_PYTHON = {"lazy", "load", "open"}
_COMMANDS = {"sobol": "sensitivity --sobol"}


def in_flags(message: str, arguments: Sequence[str]) -> str:
    """The message for someone who typed these `arguments`.

    | written | shown |
    |---|---|
    | `set=`, `overwrite=True` | --set, --overwrite |
    | `of="R0"`, `set={"year": NAME}` | --of R0, --set year=NAME |
    | `sweep.verify` | `sweep verify` |
    | set phi: … | --set phi: …, if that flag was typed |
    """
    message = message.replace(": VALUES}`", ": START:STOP:NUM}`")
    message = re.sub(r'`(\w+)=\{"([^"`]+)": ([^`]+)\}`', r"--\1 \2=\3", message)
    message = re.sub(r'`(\w+)="(\w+)"`', r"--\1 \2", message)
    message = re.sub(r"`(\w+)=(?:True)?`", _flag, message)
    message = re.sub(r"`sweep\.(\w+)`", _command, message)
    place = re.match(r"(\w+)(?=( \S+)?: )", message)
    if place and _dashed(place[1]) in (argument.partition("=")[0] for argument in arguments):
        return _dashed(place[1]) + message[place.end() :]
    return message


def _dashed(name: str) -> str:
    return "--" + name.replace("_", "-")


def _flag(found: re.Match[str]) -> str:
    return found[0] if found[1] in _ONLY_IN_PYTHON else _dashed(found[1])


def _command(found: re.Match[str]) -> str:
    name = found[1]
    return found[0] if name in _FUNCTIONS_ONLY_IN_PYTHON else f"`sweep {_COMMANDS.get(name, name)}`"
