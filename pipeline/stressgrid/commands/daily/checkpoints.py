"""A finished block's margins and losses, saved so that an interrupted run can resume."""

import io

import numpy as np

from stressgrid.base.storage import Location
from stressgrid.grid.graph import BlockTasks
from stressgrid.grid.losses import Losses
from stressgrid.grid.margins import Margins
from stressgrid.grid.runner import task
from stressgrid.results.record import DamagedError, damage, digest

# A checkpoint starts with the digest of the rest.
_DIGEST_LENGTH = len(digest(b""))
# Each of the margins' arrays is saved with this before its name.
_MARGIN = "margin."


def write(checkpoint: Location, margins: Margins, *, losses: Losses, losses_without_add_on: Losses) -> None:
    arrays = {_MARGIN + name: values for name, values in margins.arrays.items()}
    arrays["member"] = losses.member
    arrays["sums"] = losses.sums
    arrays["sums_without_add_on"] = losses_without_add_on.sums
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)  # type: ignore[arg-type, unused-ignore]
    data = buffer.getvalue()
    checkpoint.write(digest(data).encode() + data)


def _read(checkpoint: Location) -> io.BytesIO:
    data = checkpoint.read()
    arrays = data[_DIGEST_LENGTH:]
    if data[:_DIGEST_LENGTH] != digest(arrays).encode():
        raise damage(checkpoint, "this checkpoint is damaged")
    return io.BytesIO(arrays)


def is_whole(checkpoint: Location) -> bool:
    try:
        _read(checkpoint)
    except (FileNotFoundError, DamagedError):
        return False
    return True


def _saved_margins(*, checkpoint: Location) -> Margins:
    saved = np.load(_read(checkpoint))
    return Margins.of_arrays(
        {name.removeprefix(_MARGIN): saved[name] for name in saved.files if name.startswith(_MARGIN)}
    )


def _saved_losses(*, checkpoint: Location, sums: str) -> Losses:
    saved = np.load(_read(checkpoint))
    return Losses(member=saved["member"], sums=saved[sums])


def saved_block(checkpoint: Location) -> BlockTasks:
    """Tasks that read a block's results back, in place of those that compute them."""
    return BlockTasks(
        margins=task(_saved_margins, checkpoint=checkpoint),
        losses=task(_saved_losses, checkpoint=checkpoint, sums="sums"),
        losses_without_add_on=task(_saved_losses, checkpoint=checkpoint, sums="sums_without_add_on"),
    )
