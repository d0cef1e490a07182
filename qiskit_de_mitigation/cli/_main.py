"""The command line's arguments, and its one place for errors."""

import argparse
import os
import re
import sys
import warnings
from collections.abc import Sequence

import qiskit_de_mitigation


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command. Bad input gives a message and status 2, never a traceback."""
    options = _parser().parse_args(arguments)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _say(
                f"warning: {_with_flags(str(message))}"
            )
            options.command(options)
        sys.stdout.flush()
    except BrokenPipeError:
        # The reader has left. Python would flush, and complain, once more on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        _say(f"error: {error.filename}: {error.strerror}" if error.filename else f"error: {error}")
        return 2
    except (ValueError, TypeError, ImportError, MemoryError) as error:
        _say(f"error: {_with_flags(str(error)) or 'Out of memory.'}")
        return 2
    except KeyboardInterrupt:
        return 130
    return 0


def _with_flags(message: str) -> str:
    """Name Python's arguments as the command line spells them."""
    arguments = r"\b(qubits|shots|pick|registers|columns|bit0|num_bits)=(?=[.,)]*( |$))"
    return re.sub(arguments, lambda match: f"--{match[1].replace('_', '-')}", message)


def _say(message: str) -> None:
    """Messages quote users' files, so control characters are shown, not sent to the terminal."""
    shown = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in message)
    print(f"qiskit-de-mitigation: {shown}", file=sys.stderr)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="qiskit-de-mitigation", description="Correct readout errors in measured counts."
    )
    parser.add_argument(
        "--version", action="version", version=str(qiskit_de_mitigation.__version__)
    )
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    demo = commands.add_parser("demo", help="correct a Grover search on a noisy fake IBM device")
    demo.add_argument("--plot", metavar="FILE", help="also save a picture, such as counts.png")
    demo.set_defaults(command=_demo)

    apply = commands.add_parser(
        "apply",
        help="correct saved counts",
        description="Correct every set of counts in a file. In the output, bit 0 is rightmost.",
    )
    apply.add_argument(
        "counts",
        metavar="COUNTS",
        help="JSON or CSV: counts, shots, or a result from Qiskit or another provider",
    )
    _add_correcting_options(apply)
    _add_reading_options(apply)
    apply.set_defaults(command=_apply)
    return parser


def _add_correcting_options(apply: argparse.ArgumentParser) -> None:
    source = apply.add_mutually_exclusive_group(required=True)
    source.add_argument(
        "--calibration", metavar="FILE", help="a file saved by Calibration.save or by mthree"
    )
    source.add_argument("--correction", metavar="FILE", help="a file saved by Correction.save")
    apply.add_argument(
        "--qubits",
        metavar="Q",
        nargs="+",
        type=_qubits,
        help="the physical qubit of each bit, starting from the rightmost bit",
    )
    apply.add_argument("--seed", metavar="N", type=int, help="seed the evolution and the rounding")
    apply.add_argument("--mitigator", metavar="NAME", help="a plugin (default: de)")
    apply.add_argument(
        "-o",
        "--output",
        metavar="FILE",
        help="write here, as CSV if the name ends in .csv (default: JSON on standard output)",
    )


def _add_reading_options(apply: argparse.ArgumentParser) -> None:
    add = apply.add_argument_group("how to read COUNTS, where it does not say").add_argument
    add("--shots", metavar="N", type=int, help="the shots behind probabilities or percentages")
    add("--pick", metavar="NAME", help="only this set, such as 1 for the second pub")
    add("--registers", metavar="NAME", nargs="+", help="only these, the rightmost first")
    add(
        "--columns",
        metavar="COLUMN",
        nargs="+",
        help="the outcomes' column, then the counts' if there is one, by name or number from 1",
    )
    add("--bit0", choices=["left", "right"], help="the end of an outcome that holds bit 0")
    add("--num-bits", metavar="N", type=int, help="the width, if leading zeros were dropped")


def _qubits(text: str) -> list[int]:
    try:
        return [int(word) for word in text.strip("[]").replace(",", " ").split()]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a qubit's number") from None


def _demo(options: argparse.Namespace) -> None:
    from ._demo import run_demo

    run_demo(options.plot)


def _apply(options: argparse.Namespace) -> None:
    # Imported here so that --help does not wait for Qiskit.
    from ._apply import run_apply

    run_apply(options)
