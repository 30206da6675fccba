"""The page's templates, which share the report's tables, symbols and escaping."""

from functools import cache
from typing import Any

from jinja2 import ChoiceLoader, Environment, PackageLoader

from ..reporting import markup
from . import what_if


@cache
def _templates() -> Environment:
    loader = ChoiceLoader([PackageLoader("calibrate.workbench"), PackageLoader("calibrate.reporting")])
    templates = markup.templates().overlay(loader=loader)
    templates.filters = templates.filters | {"address": what_if.address}
    return templates


def render(template: str, **values: Any) -> str:
    """Return the HTML of a template of the workbench or of the report."""
    return _templates().get_template(template).render(**values)
