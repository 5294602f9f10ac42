"""The `aomdd` command.

It reads a model or a saved diagram, calls the library, and prints the answer as text or JSON. This
module imports nothing at the top, so that Ctrl-C is handled from the start.

- `process` handles streams, signals, warnings and the exit status.
- `watch` enforces the limits on memory and time, and shows progress.
- `arguments` defines the flags, and `options` notices those that had no effect.
- `job` loads the file, `findings` reads the evidence, and `outputs` checks the output file.
- `query`, `solve` and `learn` are the commands of those names, and `commands` has most others.
- `plugin_items` has the command `check`, and imports what is named as MODULE:NAME.
- `questions` and `context` answer what `--ask` names, and `cases` does so for a table of cases.
- `display` formats values as text and as JSON.
"""


def main(argv: list[str] | None = None) -> int:
    """Run the command, and return its exit status.

    Without `argv`, the arguments come from `sys.argv`, and the command takes the process to be its
    own: it handles signals, and may end the process when a limit is passed.
    """
    try:
        from aomdd.cli.process import run

        return run(argv)
    except KeyboardInterrupt:
        return 130
