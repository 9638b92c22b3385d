"""Answers to a code exercise, and a way to try them all in one execution of its chapter."""

import ast
import json
from pathlib import Path

from IPython.utils.capture import capture_output

WRONG_ANSWERS = Path(__file__).with_name("wrong_answers")
_REPLAY = """
def remembering(function, values):
    def remember(*arguments, **options):
        values.append(function(*arguments, **options))
        return values[-1]

    return remember


def replaying(values):
    import itertools

    again = itertools.cycle(values)
    return lambda *arguments, **options: next(again)
"""


def definitions(source):
    """Return a cell as far as its last function, without what it then does with it."""
    last = max(n.end_lineno for n in ast.parse(source).body if isinstance(n, ast.FunctionDef))
    return "\n".join(source.splitlines()[:last])


def constant(starter, solution, check):
    """Return an answer that ignores its arguments, and gives what the check wants to hear."""
    names = [n.name for n in ast.parse(starter).body if isinstance(n, ast.FunctionDef)]
    remember = [f"{name} = remembering({name}, {name}_values := [])" for name in names]
    replay = [f"{name} = replaying({name}_values)" for name in names]
    return "\n".join([definitions(solution), _REPLAY, *remember, check, *replay])


def report(namespace, answers, check, hidden_test):
    """In a chapter's kernel, print what the check and the hidden test make of each answer."""
    for title, answer in answers.items():
        print("Trial:", json.dumps([title, _outcome(dict(namespace), answer, check, hidden_test)]))


def _outcome(namespace, answer, check, hidden_test):
    with capture_output():
        exec(answer, namespace)
    with capture_output() as shown:
        exec(check, namespace)
    texts = [output.data["text/plain"] for output in shown.outputs]
    verdicts = " ".join(text.partition(" Hint: ")[0] for text in texts if text.startswith("Check:"))
    try:
        with capture_output():
            exec(hidden_test, namespace)
    except Exception:
        return [verdicts, "fails"]
    return [verdicts, "passes"]
