import os
import subprocess

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from mlmcuq.config.errors import InputError
from mlmcuq.slurm.quoting import directive, file_pattern, here_document, words

AWKWARD = st.text(" \t\r\n\\'\"$`%#!*~;()éa0\x01\x7f")


def bash(text):
    return subprocess.run(["bash"], input=os.fsencode(text), capture_output=True, check=True).stdout


@given(st.lists(AWKWARD, min_size=1))
@example([os.fsdecode(b"latin-\xe9"), "\nabc", ""])
def test_bash_reads_back_each_word(texts):
    line = words(texts)
    assert "\n" not in line
    assert os.fsdecode(bash(f"printf '%s\\0' {line}")).split("\0")[:-1] == texts


def test_a_here_document_is_not_ended_or_expanded_by_its_text():
    text = "$HOME `id` \\\nEND_OF_JOB\nEND_OF_JOB_\nmore\n"
    assert bash(f"cat {here_document(text)}\n").decode() == text


@pytest.mark.parametrize(
    ("value", "written"),
    [("a-b", "a-b"), ("a b#$c'", '"a b#$c\'"'), ('a"b\\', r'"a\"b\\"'), ("HetJob", r"Het\Job")],
)
def test_directives(value, written):
    """test_real_slurm.py shows that sbatch reads these back."""
    assert directive(f"--job-name={value}") == f"#SBATCH --job-name={written}"


def test_a_directive_cannot_be_broken_into_a_command():
    with pytest.raises(InputError, match="line break"):
        directive("--job-name=a\necho b")


def test_a_log_name_has_no_fields():
    assert [file_pattern("a%j"), file_pattern("a\\%j")] == ["a%%j", "a\\\\%j"]
