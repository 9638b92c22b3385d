"""Say options as the command takes them, and find those that get around a refusal."""

import shlex
from dataclasses import replace
from typing import Any, NamedTuple

from cpcbook.analysis.caveats import dominance
from cpcbook.errors import InputError, Problem, Refusal
from cpcbook.notes import Note, Options
from cpcbook.reading.reading import read_quietly
from cpcbook.reading.request import Request

MAX_ROUNDS = 8


class Mended(NamedTuple):
    """Every problem that was met, and a request that works, if options can give one."""

    problems: list[Problem]
    request: Request | None


def mend(request: Request, refusal: Refusal) -> Mended:
    """Apply each problem's options and read again, until the file is read or no option helps."""
    problems: list[Problem] = []
    asked = request.components
    for _ in range(MAX_ROUNDS):
        problems += [problem for problem in refusal.problems if problem not in problems]
        changed = request
        for problem in refusal.problems:
            for name, value in problem.options.items():
                more: Any = [*changed.exclude, *value] if name == "exclude" else value
                changed = replace(changed, **{name: more})
        if changed == request or not all(problem.options for problem in refusal.problems):
            break
        request = changed
        try:
            groups = read_quietly(request)
            if request.components != asked and (found := dominance(groups)):
                text = (
                    f"Column {found.wide!r} varies {found.ratio:,.0f} times as widely as most, "
                    "and would swamp the components."
                )
                raise Refusal(Problem(text, {"exclude": [found.wide]}))
        except Refusal as further:
            refusal = further
        except InputError as error:
            return Mended([*problems, Problem(Note("Even then: ", error._note))], None)
        else:
            return Mended(problems, request)
    return Mended(problems, None)


def flags(options: Options) -> list[str]:
    """Return the command's words for some options. None, False and [] are left out."""
    words = []
    for name, value in options.items():
        flag = "--seed" if name == "rng" else f"--{name.replace('_', '-')}"
        if value is True or value is ...:
            words.append(flag)
        elif value is not None and value is not False and value != []:
            values = [str(item) for item in value] if isinstance(value, list) else [str(value)]
            if any(item.startswith("-") for item in values):
                words += [f"{flag}={item}" for item in values]
            elif name in ("by", "cluster"):
                words += [word for item in values for word in (flag, item)]
            else:
                words += [flag, *values]
    return words


def as_flags(options: Options) -> str:
    """Write the options of a note as the command takes them."""
    return " ".join(
        f"no --{name}" if value is False else shlex.join(flags({name: value}))
        for name, value in options.items()
    )
