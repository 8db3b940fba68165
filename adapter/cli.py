"""The command line: parse, call the function of the command's name, print.

argparse is enough, since values stay text, and it needs no import that would slow ``--help``.
"""

import argparse
import atexit
import gc
import json
import os
import re
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

import whenwhere
from .arguments import COMMANDS, OPTIONS, POSITIONAL, SHORT, Command
from .core.errors import InputError, suggest

_SILENT_COMMANDS = ("export", "next", "profiles")


class _Parser(argparse.ArgumentParser):
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        # An abbreviation that works today would break when an option is added.
        kwargs["allow_abbrev"] = False
        super().__init__(*args, **kwargs)
        self._negative_number_matcher = re.compile(r"-\.?\d")  # so that -1h is a value

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message[0].upper()}{message[1:]}. See `{self.prog} --help`.")


def main(args: Sequence[str] | None = None) -> int:
    """Run one command, and return the exit status: 0 for a result, 2 for bad input."""
    if args is None:
        _tune_process()
    try:
        name, keywords = _parse(list(sys.argv[1:] if args is None else args))
        as_json = keywords.pop("json", False)
        if not as_json and name not in _SILENT_COMMANDS:
            dots = "" if name == "listen" else " ..."  # its progress is the lines of its log
            keywords["progress"] = lambda message: _show(message + dots, sys.stderr)
        result = getattr(whenwhere, name)(**keywords)
    except InputError as error:
        _show(f"whenwhere: {error}", sys.stderr)
        return 2
    except KeyboardInterrupt:
        _show("whenwhere: interrupted.", sys.stderr)
        return 130
    text = json.dumps(result.summary, indent=2) if as_json else str(result)
    if not as_json and "output" in keywords:
        text += f"\n\n{_files_in(keywords['output'])}"
    elif not as_json and name == "plan":
        text += "\n\nNothing was written. Give -o DIR to save the plan and its observing blocks."
    _show(text, sys.stdout)
    return 0


def _tune_process() -> None:
    """Spare a process that is ours alone the cost of idle BLAS threads and of needless garbage collection."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)


def _show(text: str, stream: Any) -> None:
    """Print text that may hold names from users' files, which must not steer the terminal."""
    text = re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", " ", text)
    encoding = stream.encoding or "utf-8"
    try:
        print(text.encode(encoding, "replace").decode(encoding), file=stream, flush=True)
    except BrokenPipeError:  # as after `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _files_in(folder: str) -> str:
    names = sorted(e.name + "/" * e.is_dir() for e in os.scandir(folder)) if os.path.isdir(folder) else []
    names = [name for name in names if not name.startswith(".")]
    return f"Files in {folder}: {', '.join(names[:16]) or 'none'}{', ...' * (len(names) > 16)}"


def _parse(args: list[str]) -> tuple[str, dict[str, Any]]:
    parser = _Parser(
        prog="whenwhere", description="Plan the telescope follow-up of gravitational-wave events."
    )
    parser.epilog = "To begin: whenwhere plan example -i vst -o out"
    parser.add_argument("--version", action="store_true", help="print the version")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", parser_class=_Parser)
    flags = {name: _add_command(commands, name, command) for name, command in COMMANDS.items()}
    if args[:1] == ["--version"]:
        print(f"whenwhere {whenwhere.__version__}")
        parser.exit()
    if not args:
        parser.parse_args(["--help"])
    if not args[0].startswith("-") and args[0] not in COMMANDS:
        raise InputError(f"There is no command {args[0]!r}. {suggest(args[0], COMMANDS)}")
    strict = args[0] in COMMANDS and not COMMANDS[args[0]].lenient
    for word in args[1 : args.index("--") if "--" in args else None] if strict else ():
        if word.startswith("--") and (flag := word.partition("=")[0]) not in flags[args[0]]:
            raise InputError(f"{args[0]} has no option {flag}. {suggest(flag, flags[args[0]])}")
    parsed, ignored = (parser.parse_args(args), None) if strict else parser.parse_known_args(args)
    keywords: dict[str, Any] = vars(parsed) | {"ignored": ignored or None}
    del keywords["version"]
    given = {name: value for name, value in keywords.items() if value not in (None, False)}
    return given.pop("command"), given


def _add_command(commands: Any, name: str, command: Command) -> list[str]:
    """Add a command's parser, and return its long options."""
    words = command.options.split()
    required = [word.rstrip("!") for word in words if word.endswith("!")]
    usage = [POSITIONAL[each]["metavar"] for each in command.positional]
    usage += [
        f"{SHORT.get(each, '--' + each.partition(':')[0])} {OPTIONS['main options'][each]['metavar']}"
        for each in required
    ]
    description = f"{command.purpose[0].upper()}{command.purpose[1:]}."
    parser = commands.add_parser(name, help=command.purpose, description=description)
    parser.usage = f"%(prog)s {' '.join(usage)} [options]"
    for each in command.positional:
        parser.add_argument(each, **POSITIONAL[each])
    flags = ["--help"]
    for heading, options in OPTIONS.items():
        group = parser.add_argument_group(heading)
        for key in (key for key in options if key in words or key in required):
            option = key.partition(":")[0]
            flags.append("--" + option.replace("_", "-"))
            group.add_argument(
                *filter(None, (SHORT.get(option), flags[-1])), required=key in required, **options[key]
            )
    return flags
