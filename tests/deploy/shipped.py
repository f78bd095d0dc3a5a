"""The deployment's files, and the programs that read them."""

import json
import os
import shutil
import subprocess

import pytest
import yaml

from tests.support import ROOT

DEPLOY = ROOT / "deploy"


def load(name):
    return yaml.safe_load((DEPLOY / name).read_text())


def rules():
    return [rule for group in load("prometheus/rules.yml")["groups"] for rule in group["rules"]]


def alerts():
    return {rule["alert"]: rule for rule in rules() if "alert" in rule}


def dashboard(name):
    return json.loads((DEPLOY / "grafana" / "dashboards" / f"{name}.json").read_text())


def queries(name):
    """The title and text of each query of a dashboard."""
    panels = dashboard(name)["panels"]
    return [(p["title"], t.get("expr") or t["rawSql"]) for p in panels for t in p["targets"]]


def program(name):
    """Its path. Without it the test is skipped, except in CI."""
    if not (path := shutil.which(name)):
        (pytest.fail if os.environ.get("CI") else pytest.skip)(
            f"{name} is not installed; .ci/run installs it"
        )
    return path


def succeeds(*command, **options):
    """All that a command prints."""
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, check=False, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr
