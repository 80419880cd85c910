"""`demo`: a simulated room, separated blind and scored."""

from pathlib import Path

from audioloc.cli.common import Force, Out, Quiet, progress_bar, warn


def demo(out: Out = None, force: Force = False, quiet: Quiet = False) -> None:
    """See it work: separate two talkers in a simulated room."""
    from audioloc import pipeline
    from audioloc.cli.compilation import announced_compilation
    from audioloc.cli.process import print_result
    from audioloc.cli.score import print_figures
    from audioloc.output.figures import png_bytes
    from audioloc.output.folder import RESULT_FILES
    from audioloc.scoring import assess
    from audioloc.simulation.case import CASE_FILES, write_case
    from audioloc.simulation.overview import plot_overview
    from audioloc.simulation.render import simulate
    from audioloc.support import shipped, staging
    from audioloc.support.text import printable

    folder, owned = out or Path("audioloc-demo"), (*CASE_FILES, *RESULT_FILES, "overview.png")
    staging.check_folder(folder, owned, force=force)
    if not quiet:
        print("Simulating a room where one synthetic voice walks and another sits, both talking at once.", flush=True)
    with announced_compilation(quiet, separating=True), progress_bar(quiet) as progress:
        progress("simulating", 0)
        case = simulate(shipped.folder("rooms") / "demo.toml")
        with staging.staged(folder, owned, force=force) as scratch:
            write_case(case, scratch)
        # From here on it is what `audioloc separate` does: the recording and the array, and nothing else.
        result = pipeline.separate(folder / "mix.wav", progress=progress)
        progress("writing", 1)
        result.save(folder)
        assessment = assess(case, result)
        staging.write_file(folder / "overview.png", png_bytes(plot_overview(case, result, assessment)))
    for warning in result.warnings:
        warn(warning)
    if quiet:
        return
    print("From the microphones' signals alone: ", end="")
    print_result(result, folder)
    print("\nAgainst the truth:\n")
    print_figures(assessment.figures)
    print(f"\nTo see and hear it, open {printable((folder / 'report.html').resolve())}")
    print("To do the same with your own recording (`audioloc arrays` lists the arrays):\n")
    print("  audioloc separate meeting.wav --array respeaker-usb-4mic")
