"""Leaves out the tests marked `long`, unless they are asked for.

`--long` asks for all of them, and so does `-m long`. A test that is named with `::` always runs.
`@pytest.mark.long(unless="regex")` keeps those cases of a test quick whose id matches.
"""

import re


def pytest_addoption(parser):
    parser.addoption("--long", action="store_true", help="also run the tests marked long")


def _are_wanted(config):
    return config.getoption("long") or "long" in config.getoption("markexpr")


def _is_long(item):
    case = item.name.partition("[")[2].removesuffix("]")
    return any(
        "unless" not in mark.kwargs or not re.search(mark.kwargs["unless"], case)
        for mark in item.iter_markers("long")
    )


def pytest_collection_modifyitems(config, items):
    if _are_wanted(config):
        return
    named = {argument.partition("::")[2] for argument in config.args}
    kept, left_out = [], []
    for item in items:
        is_named = item.name in named or item.name.partition("[")[0] in named
        (left_out if _is_long(item) and not is_named else kept).append(item)
    config.hook.pytest_deselected(items=left_out)
    items[:] = kept


def pytest_report_header(config):
    return [] if _are_wanted(config) else ["long tests: left out; `make test-all` runs them"]
