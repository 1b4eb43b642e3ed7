"""Takes a test through one section of the runbook, a command at a time, so that it can act and look in between."""
import os
import pty
import re
import shlex
from contextlib import ExitStack

from harness.cluster import Cluster
from harness.machine import PROJECT, eventually

PAGE = (PROJECT / "docs/operating/runbook.md").read_text()
COMMAND = re.compile(r"(?:sudo )?((?:coldstore|systemctl|journalctl) .*)", re.DOTALL)


def text_under(heading: str) -> str:
    text, = re.findall(rf"^##+ {re.escape(heading)}\n(.*?)(?=^##|\Z)", PAGE, re.MULTILINE | re.DOTALL)
    return str(text)


def commands_in(text: str) -> list[list[str]]:
    """Those in blocks and those within sentences, in the page's order."""
    found = re.findall(r"```sh\n(.*?)```|`([^`]+)`", text, re.DOTALL)
    lines = [line.strip() for block, span in found for line in block.splitlines() or [span]]
    return [shlex.split(match[1], comments=True) for line in lines if (match := COMMAND.fullmatch(line))]


def symptoms_of(heading: str) -> list[str]:
    """The messages by which the table leads to the section, and those by which the section tells its cases apart."""
    anchor = re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-")
    rows = re.findall(rf"^\|(.*)\|.*\(#{anchor}\).*\|$", PAGE, re.MULTILINE)
    return re.findall(r"`([^`]+)`", "".join(rows)) + re.findall(r"\*\*`([^`]+)`", text_under(heading))


class Procedure:
    """Use it in a `with` statement, which fails unless every command of the section has been run.

    `names` has the test's own value for each of the page's examples, such as d3 or NAME. A list stands for a pattern.
    """

    def __init__(self, cluster: Cluster, heading: str, **names: object) -> None:
        self.cluster, self.heading, self.names = cluster, heading, names
        self._commands = commands_in(text_under(heading))
        self._done = 0

    def __enter__(self) -> "Procedure":
        return self

    def __exit__(self, failure: object, *details: object) -> None:
        assert failure or not self._commands[self._done:], f"not run: {self._commands[self._done:]}"

    def symptom(self, words: str) -> str:
        """The words, which must lead to this section, with the test's names in them."""
        assert words in symptoms_of(self.heading), f"the runbook does not lead from {words!r} to {self.heading!r}"
        return " ".join(str(self.names.get(word, word)) for word in words.split())

    def shows(self, *symptoms: str) -> None:
        """Waits until `coldstore status` prints them all."""
        wanted, printed = [self.symptom(words) for words in symptoms], [""]

        def all_there() -> bool:
            printed[0] = self.cluster.run("status", status=None).stdout
            return all(words in printed[0] for words in wanted)
        try:
            eventually(all_there, f"status to show {wanted}")
        except AssertionError as error:
            raise AssertionError(f"{error}\n{printed[0]}") from None

    def run(self, start: str, *options: object, status: int | None = 0) -> str:
        """Runs the section's next command, which must begin with `coldstore START`. Returns all that it prints."""
        return self._execute(self._next(f"coldstore {start}"), options, status)

    def again(self, start: str, *options: object, status: int | None = 0) -> str:
        """Repeats the latest such command."""
        words = next(words for words in reversed(self._commands[:self._done])
                     if " ".join(words).startswith(f"coldstore {start}"))
        return self._execute(words, options, status)

    def run_the_rest(self) -> None:
        while self._done < len(self._commands):
            self.run("")

    def played(self, start: str) -> None:
        """Passes the next command, which needs systemd. The test does what is equivalent."""
        assert self._next(start)[0] != "coldstore"

    def _next(self, start: str) -> list[str]:
        assert self._done < len(self._commands), f"{self.heading!r} has no further command"
        words = self._commands[self._done]
        assert " ".join(words).startswith(start), f"{self.heading!r} goes on with {words}, not with {start}"
        self._done += 1
        return words

    def _execute(self, words: list[str], options: tuple[object, ...], status: int | None) -> str:
        """At a terminal, where the operator says yes if asked."""
        arguments: list[object] = []
        for value in (self.names.get(word, word) for word in words[1:]):
            arguments += value if isinstance(value, list) else [value]
        with ExitStack() as stack:
            keyboard, terminal = pty.openpty()
            stack.callback(os.close, keyboard)
            stack.callback(os.close, terminal)
            os.write(keyboard, b"y\n")
            done = self.cluster.run(*arguments, *options, status=status, stdin=terminal)
        return done.stdout + done.stderr
