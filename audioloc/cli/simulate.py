"""`simulate`: from a room file to a case folder."""

from pathlib import Path
from typing import Annotated

import typer

from audioloc.cli.common import Force, Out, Quiet, progress_bar

ROOM_HELP = "A room file, or a shipped room: meeting, lifelike, crossing, hall, robot, pair, line, 2l or demo."


def simulate(
    room: Annotated[str, typer.Argument(metavar="ROOM", help=ROOM_HELP)],
    seed: Annotated[int | None, typer.Option("--seed", metavar="N", help="In place of the room's own seed.")] = None,
    out: Out = None,
    force: Force = False,
    quiet: Quiet = False,
) -> None:
    """Render a room with talkers, and the truth about them."""
    from audioloc.simulation.case import CASE_FILES
    from audioloc.simulation.render import dry_signals, render
    from audioloc.simulation.room import load_room
    from audioloc.support.staging import check_folder
    from audioloc.support.text import printable, shell_word

    loaded = load_room(room, seed=seed)
    folder = out or Path(Path(room).stem)
    check_folder(folder, CASE_FILES, force=force, inputs=loaded.inputs)
    with progress_bar(quiet) as progress:
        case = render(loaded, dry_signals(loaded), progress)
        case.save(folder, force=force)
    if not quiet:
        talkers = f"{len(case.references)} talker" + "s" * (len(case.references) > 1)
        print(f"{loaded.seconds:.4g} s of {talkers} on {len(case.array)} microphones is in {printable(folder)}")
        print(f"The plan of the room is {printable(folder / 'room.png')}. To separate the talkers and score that:\n")
        print(f"  audioloc separate {shell_word(folder / 'mix.wav')} --out {shell_word(folder / 'result')}")
        print(f"  audioloc score {shell_word(folder)} {shell_word(folder / 'result')}")
