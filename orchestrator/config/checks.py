"""A check that a later release adds never locks a stored campaign.

Such a check calls `refuse` with the format that introduced it, in place of raising. A campaign
that began in an earlier format then gets a warning and goes on, so the code after the call must do
what that format did.

A stored campaign is opened through the schema, `build_space` and `build_outputs`, with no
`checking`. A new check therefore belongs in none of those.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from orchestrator.config.document import Document, Problem
from orchestrator.errors import InputError
from workflows.notices import Code, Notice


class _Campaign(NamedTuple):
    """The campaign that is being checked."""

    format: int  # the journal format in which it began
    document: Document
    warnings: list[Notice]


_checked: ContextVar[_Campaign] = ContextVar("checked")


@contextmanager
def checking(format: int, document: Document, warnings: list[Notice]) -> Iterator[None]:
    """Check a campaign that began in `format`. Its `warnings` are added to the given list."""
    token = _checked.set(_Campaign(format, document, warnings))
    try:
        yield
    finally:
        _checked.reset(token)


def began_before(format: int) -> bool:
    """Say whether the campaign that is being checked began before this journal format."""
    campaign = _checked.get(None)
    return campaign is not None and campaign.format < format


def refuse(error: Problem | InputError, *, since: int) -> None:
    """Raise `error`, or only warn of it if the campaign began before the format `since`."""
    if not began_before(since):
        raise error from None
    warn(
        Code.CHECK_WAIVED,
        error,
        " A new campaign would be refused for this. This one goes on as it began; if its runs "
        "are not what you meant, mend that and start anew with --out.",
    )


def warn(code: Code, doubt: Problem | InputError, ending: str = "") -> None:
    """Add a warning, with its file and line, to those of the campaign that is being checked."""
    campaign = _checked.get()
    if isinstance(doubt, Problem):
        doubt = campaign.document.error(doubt.place, str(doubt))
    if (notice := Notice(code, f"{doubt}{ending}")) not in campaign.warnings:
        campaign.warnings.append(notice)
