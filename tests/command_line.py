import json

from typer.testing import CliRunner

from sagedoa.cli import app


def run(*arguments, code=0, stdin=None):
    outcome = CliRunner().invoke(app, list(map(str, arguments)), input=stdin, catch_exceptions=False)
    assert outcome.exit_code == code, outcome.output
    return outcome


def run_json(*arguments, stdin=None):
    return json.loads(run(*arguments, "--json", stdin=stdin).stdout)


def refusal(*arguments):
    """The message for bad input, which must be alone on standard error."""
    outcome = run(*arguments, code=2)
    assert outcome.stdout == ""
    return outcome.stderr
