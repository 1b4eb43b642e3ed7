"""Writes the man pages and the bash completion from what the programs' --help says, so that neither can drift.

usage: manual.py VERSION DIRECTORY PROGRAM...
"""
import re
import shlex
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from string import Template

PURPOSES = {
    "coldstore": "manage a cluster of cold storage, its volumes and its archives",
    "coldstore-attach": "serve a volume as a local block device",
    "coldstore-controller": "set the switches and relays of a unit of disks",
    "coldstore-endpoint": "look after a host's disks, and export volumes over iSCSI",
    "coldstore-fabric": "generate and check the description of a unit of disks",
    "coldstore-gateway": "serve a cluster's buckets over S3",
    "coldstore-keeper": "end an endpoint's iSCSI target before its files fail",
    "coldstore-master": "allocate volumes, and direct failover and rebuilds",
    "coldstore-mount": "serve an archive's snapshots as read-only directories",
    "coldstore-portal": "redirect iSCSI logins to the host that serves a volume",
    "coldstore-rescue": "read volumes and records off disks, with no cluster running",
    "coldstore-sim": "simulate a unit of disks behind a USB fabric",
}
PATH_WORDS = re.compile(r"\b(DEST|DEVICE|DIR|F|FILE|OUT|PATH)\b")

Table = list[tuple[str, str]]


@dataclass
class Command:
    words: str
    arguments: str
    summary: str
    details: str
    options: Table


def help_of(program: Path, *words: str) -> str:
    """A program that is not run by hand says so on standard error, with status 2."""
    done = subprocess.run([program.absolute(), *words, "--help"], capture_output=True, text=True)
    if done.returncode not in (0, 2):
        sys.exit(f"{program} {' '.join(words)} --help failed: {done.stderr}")
    return done.stdout or done.stderr


def table_after(title: str, text: str) -> Table:
    rows = text.partition(f"\n{title}:\n")[2].partition("\n\n")[0].splitlines()
    cells = [re.split(r" {2,}", row.strip(), maxsplit=1) for row in rows]
    if not cells or any(len(row) != 2 for row in cells):
        sys.exit(f"expected a table of {title} in two columns in:\n{text}")
    return [(left, right) for left, right in cells]


def read_command(tool: Path, usage: str, summary: str, common: Table) -> Command:
    words = " ".join(re.findall(r"(?<!\S)[a-z][a-z0-9-]*(?!\S)", usage))
    text = help_of(tool, *words.split())
    details = text.partition(f"\n\n{summary}\n")[2].rpartition("\nOptions:\n")[0].strip("\n")
    options = [option for option in table_after("Options", text) if option not in common]
    return Command(words, usage.removeprefix(words).strip(), summary, details, options)


def roff(text: str) -> str:
    for plain, escaped in (("\\", r"\e"), ("-", r"\-"), ("'", r"\(aq"), ("`", r"\(ga"), ('"', r"\(dq")):
        text = text.replace(plain, escaped)
    return re.sub(r"^\.", r"\\&.", text, flags=re.MULTILINE)


def paragraphs(text: str) -> list[str]:
    """What has indented lines keeps its layout."""
    return [f".PP\n.nf\n{roff(block)}\n.fi" if re.search(r"^ ", block, re.MULTILINE) else f".PP\n{roff(block)}"
            for block in text.strip("\n").split("\n\n") if block]


def items(table: Table) -> list[str]:
    return [f".TP\n.B {roff(name)}\n{roff(meaning)}" for name, meaning in table]


def page(name: str, version: str, body: list[str]) -> str:
    related = [other for other in PURPOSES if other != name and "coldstore" in (name, other)]
    others = ", ".join(rf"\fB{roff(other)}\fR(1)" for other in related)
    return "\n".join([f'.TH {name.upper()} 1 "" "coldstore {version}" "coldstore"', ".nh", ".ad l",
                      ".SH NAME", rf"{roff(name)} \- {roff(PURPOSES[name])}", *body, ".SH SEE ALSO", others,
                      ".PP", r"The manual is in \fIshare/doc/coldstore/\fR, beside this program's \fIbin/\fR.", ""])


def tool_body(commands: list[Command], common: Table, closing: str) -> list[str]:
    body = [".SH SYNOPSIS", r"\fBcoldstore\fR \fICOMMAND\fR [\fIOPTIONS\fR]", ".SH DESCRIPTION",
            *paragraphs(closing), ".SH OPTIONS", "Every command takes these.", *items(common), ".SH COMMANDS"]
    for command in commands:
        body += [f".SS {roff(f'{command.words} {command.arguments}'.strip())}",
                 roff(command.summary[0].upper() + command.summary[1:] + "."),
                 *paragraphs(command.details), *items(command.options)]
    return body


def program_body(text: str) -> list[str]:
    usage, _, rest = text.partition("\n\n") if text.startswith("usage: ") else ("", "", text)
    synopsis = re.sub(r"^.{7}", "", usage.rstrip("\n"), flags=re.MULTILINE)
    return [*([".SH SYNOPSIS", ".nf", roff(synopsis), ".fi"] if usage else []),
            *([".SH DESCRIPTION", *paragraphs(rest)] if rest else [])]


def option_words(options: Table) -> str:
    """`--flag`, `--value=` and `--path=/`, as coldstore.bash.in reads them."""
    def word(option: str) -> str:
        name, _, value = option.partition(" ")
        return name + ("=/" if PATH_WORDS.search(value) else "=" if value else "")
    return " ".join(word(option) for option, _ in options)


def completion(commands: list[Command], common: Table) -> str:
    def entry(command: Command) -> str:
        paths = "/" if PATH_WORDS.search(command.arguments) else ""
        words = f"{option_words(command.options)} {paths}".strip()
        return f"        [{shlex.quote(command.words)}]={shlex.quote(words)}"

    class Script(Template):
        delimiter = "@@"

    return Script(Path(__file__).with_name("coldstore.bash.in").read_text()).substitute(
        common=option_words(common), commands="\n".join(map(entry, commands)))


def main(version: str, directory: Path, programs: list[Path]) -> None:
    for program in programs:
        text = help_of(program)
        if program.name == "coldstore":
            common = table_after("Options", text)
            commands = [read_command(program, *row, common) for row in table_after("Commands", text)]
            body = tool_body(commands, common, text.rpartition("\n\n")[2])
            (directory / "coldstore").write_text(completion(commands, common))
        else:
            body = program_body(text)
        (directory / f"{program.name}.1").write_text(page(program.name, version, body))


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]), [Path(name) for name in sys.argv[3:]])
