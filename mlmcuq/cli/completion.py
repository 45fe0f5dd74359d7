"""mlmc completion, and what shells are offered.

Click finds the completions. Its scripts are changed so that no space follows a key's `.` or `=`.
"""

import itertools
from pathlib import Path

import click
from click.shell_completion import (
    BashComplete,
    CompletionItem,
    FishComplete,
    ZshComplete,
    add_completion_class,
)

from mlmcuq.config.errors import InputError


@add_completion_class
class Bash(BashComplete):
    """Bash cuts words at `=`. So they are joined for click, and only what follows `=` is given back."""

    source_template = (
        BashComplete.source_template
        + """
%(complete_func)s_keys() {
    %(complete_func)s "$@"
    if [[ ${COMPREPLY[0]-} == *[.=] ]]; then compopt -o nospace; fi
}
complete -o nosort -F %(complete_func)s_keys %(prog_name)s
"""
    )

    def get_completion_args(self) -> tuple[list[str], str]:
        arguments, incomplete = super().get_completion_args()
        words: list[str] = []
        for before, word in itertools.pairwise(["", *arguments, incomplete]):
            if words and "=" in (before, word):
                words[-1] += word
            else:
                words.append(word)
        self._in_value = "=" in words[-1].removeprefix("--set=")
        return words[:-1], words[-1]

    def format_completion(self, item: CompletionItem) -> str:
        return f"{item.type},{item.value.rpartition('=')[2] if self._in_value else item.value}"


@add_completion_class
class Zsh(ZshComplete):
    source_template = ZshComplete.source_template.replace(
        "compadd -U -V unsorted -a completions",
        "if [[ $completions[1] == *[.=] ]]; then compadd -Q -S '' -V unsorted -a completions; "
        "else compadd -U -V unsorted -a completions; fi",
    )

    def format_completion(self, item: CompletionItem) -> str:
        """Those with a description take another way through the script, which always adds a space."""
        return super().format_completion(
            CompletionItem(item.value) if item.value.endswith((".", "=")) else item
        )


@add_completion_class
class Fish(FishComplete):
    """One line for each, since fish cuts a command's output at every line's end."""

    source_template = """\
function %(complete_func)s
    for line in (env %(complete_var)s=fish_complete COMP_WORDS=(commandline -cp | string collect) \
COMP_CWORD=(commandline -ct) %(prog_name)s)
        set -l parts (string split -m 1 , -- $line)
        switch $parts[1]
            case plain
                printf '%%s\\n' $parts[2]
            case file dir
                __fish_complete_path $parts[2]
        end
    end
end
complete --no-files --command %(prog_name)s --arguments '(%(complete_func)s)'
"""

    def format_completion(self, item: CompletionItem) -> str:
        description = "\t" + " ".join(item.help.split()) if item.help else ""
        return f"{item.type},{item.value}{description}"


SHELLS = {"bash": Bash, "zsh": Zsh, "fish": Fish}


@click.command("completion")
@click.argument("shell", type=click.Choice(list(SHELLS)))
@click.pass_context
def completion_command(context: click.Context, shell: str) -> None:
    """Print the script that makes Tab complete mlmc's words.

    \b
    bash: eval "$(mlmc completion bash)"    in ~/.bashrc
    zsh:  eval "$(mlmc completion zsh)"     in ~/.zshrc, after compinit
    fish: mlmc completion fish | source     in ~/.config/fish/config.fish
    """
    click.echo(SHELLS[shell](context.find_root().command, {}, "mlmc", "_MLMC_COMPLETE").source())


def settings(context: click.Context, option: click.Parameter, begun: str) -> list[CompletionItem]:
    """The keys that fit the config on the command line, if it can be read, and else all."""
    from mlmcuq.config.document import read_document
    from mlmcuq.config.keys import completions

    # An option that still lacks its value stops click before it has given the arguments their names.
    path = Path(context.params.get("config") or next(iter(context.args), "")).expanduser()
    try:
        data = read_document(path).data if path.is_file() else {}
    except InputError:
        data = {}
    found = completions(data, begun)
    return [CompletionItem(text, help=about) for text, about in found.items()]


def examples(context: click.Context, argument: click.Parameter, begun: str) -> list[str]:
    from mlmcuq.cli.examples import examples as known

    return [name for name in known() if name.startswith(begun)]
