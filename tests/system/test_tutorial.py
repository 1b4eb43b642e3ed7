"""The commands of the tutorial, as written, print what the page shows. Those of the README store what they say."""
import re

from harness.machine import BUILD, PROJECT, run

PAGE = (PROJECT / "docs/using/tutorial.md").read_text()
# A block of commands, and the block of output that follows it, if they print anything.
STEPS = re.findall(r"^```sh\n(.*?)^```\n(?:\n```text\n(.*?)^```\n)?", PAGE, re.DOTALL | re.MULTILINE)
END_OF_STEP = "-- end of step --"
README = (PROJECT / "README.md").read_text()


def pattern(shown):
    """`...` stands for any lines if it is a line of its own, and otherwise for any part of one."""
    def of_line(line):
        return r"(?:.*\n)*" if line == "..." else re.escape(line).replace(re.escape("..."), ".*") + "\n"

    return "".join(map(of_line, squeezed(shown).splitlines()))


def squeezed(text):
    """The widths of columns depend on what the page leaves out."""
    return re.sub(" +", " ", text)


def test_the_tutorial_prints_what_it_shows(new_cluster, scratch):
    assert 2 * len(STEPS) + 2 * sum(bool(shown) for _, shown in STEPS) == PAGE.count("```") > 0
    cluster = new_cluster("tutorial/cluster")  # where the page puts it, so that a failure takes it down too
    environment = {**cluster.environment, "HOME": str(scratch), "PATH": f"{BUILD}:{cluster.environment['PATH']}"}
    for variable in "COLDSTORE_CLUSTER", "COLDSTORE_PASSWORD_FILE", "XDG_CACHE_HOME":
        environment.pop(variable, None)

    script = "exec 2>&1\n" + "".join(f"{commands}echo '{END_OF_STEP}'\n" for commands, _ in STEPS)
    printed = run("bash", "-euo", "pipefail", "-c", script, env=environment, cwd=scratch).stdout
    for (commands, shown), output in zip(STEPS, printed.split(f"{END_OF_STEP}\n")[:-1], strict=True):
        assert re.fullmatch(pattern(shown), squeezed(output)), f"{commands}printed\n{output}and not\n{shown}"
    assert not cluster.directory.exists() and cluster.leftovers() == []


def test_the_readme_stores_a_file_in_each_of_three_ways(new_cluster, scratch):
    script, = re.findall(r"^```sh\n\./run build\n(.*?)^```", README, re.DOTALL | re.MULTILINE)
    cluster = new_cluster("cold")
    (scratch / "README.md").write_text(README)
    (scratch / "build").symlink_to(BUILD)
    environment = {name: value for name, value in cluster.environment.items()
                   if not name.upper().startswith(("AWS_", "XDG_")) and not name.upper().endswith("_PROXY")}
    run("bash", "-euo", "pipefail", "-c", script, cwd=scratch,
        env={**environment, "HOME": str(scratch), "PATH": "/usr/bin:/usr/sbin", "AWS_EC2_METADATA_DISABLED": "true"})

    images = list((cluster.directory / "disks").iterdir())
    cluster.run("rescue", "archive", "home", "monday", scratch / "home", *images)
    cluster.run("rescue", "objects", "papers", scratch / "papers", *images)
    cluster.run("rescue", "extract", "photos", scratch / "photos", *images)
    assert (scratch / "home/README.md").read_text() == (scratch / "papers/README.md").read_text() == README
    run("cmp", "--bytes", len(README.encode()), scratch / "README.md", scratch / "photos")
