"""embed.py OUT FILE...: writes a C header with a route for each file of the console's page."""
import sys
from pathlib import Path

TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}


def literal(line: bytes) -> str:
    """A question mark is escaped too, as two of them may begin a trigraph."""
    return '"' + "".join(chr(byte) if 32 <= byte < 127 and byte not in b'"\\?' else f"\\{byte:03o}"
                         for byte in line) + '"'


def main(out: str, *files: str) -> None:
    texts, routes = [], []
    for number, file in enumerate(map(Path, files)):
        lines = "\n".join(map(literal, file.read_bytes().splitlines(keepends=True)))
        path = "/" if file.name == "index.html" else f"/console/{file.name}"
        texts.append(f"static const char page_file_{number}[] =\n{lines};\n")
        routes.append(f'{{.path = "{path}", .type = "{TYPES[file.suffix]}; charset=utf-8", '
                      f".asset = page_file_{number}}}")
    Path(out).write_text("#pragma once\n" + "".join(texts) + f"#define CONSOLE_PAGE_ROUTES {', '.join(routes)}\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
