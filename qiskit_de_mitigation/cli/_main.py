"""The command line's arguments, and its one place for errors."""

import argparse
import json
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

import qiskit_de_mitigation


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command. Bad input gives a message and status 2, never a traceback."""
    options = _parser().parse_args(arguments)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _say(f"warning: {message}")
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
        _say(f"error: {str(error).replace('qubits=', '--qubits') or 'Out of memory.'}")
        return 2
    except KeyboardInterrupt:
        return 130
    return 0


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

    demo = commands.add_parser("demo", help="correct a GHZ state on a noisy fake IBM device")
    demo.add_argument("--plot", metavar="FILE", help="also save a picture, such as counts.png")
    demo.set_defaults(command=_demo)

    apply = commands.add_parser("apply", help="correct saved counts")
    apply.add_argument("counts", metavar="COUNTS", help="a JSON or CSV file of counts")
    apply.add_argument(
        "--calibration",
        metavar="FILE",
        required=True,
        help="a file saved by Calibration.save or by mthree",
    )
    apply.add_argument(
        "--qubits",
        metavar="Q",
        nargs="+",
        type=_qubits,
        help="the physical qubit of each bit, starting from the rightmost bit",
    )
    apply.add_argument("--seed", metavar="N", type=int, help="seed the evolution and the rounding")
    apply.add_argument("--mitigator", metavar="NAME", default="de", help="a plugin (default: de)")
    apply.add_argument(
        "-o",
        "--output",
        metavar="FILE",
        help="write here, as CSV if the name ends in .csv (default: JSON on standard output)",
    )
    apply.set_defaults(command=_apply)
    return parser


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
    from ..calibration._calibration import Calibration
    from ..counts._files import write_atomically
    from ..counts._saved import read_counts
    from ..mitigators._mitigate import mitigate

    output = options.output and Path(options.output)
    inputs = options.counts, options.calibration
    if output and output.is_file() and any(map(output.samefile, inputs)):
        raise ValueError(f"The output {output} would overwrite measured data. Choose another name.")
    calibration = Calibration.load(options.calibration)
    if options.qubits:
        calibration = calibration.select([qubit for group in options.qubits for qubit in group])
    counts = read_counts(options.counts, calibration.num_bits, bool(options.qubits))
    corrected = mitigate(counts, calibration, mitigator=options.mitigator, seed=options.seed).counts
    if output and output.suffix.lower() == ".csv":
        text = "bitstring,count\n" + "".join(f"{key},{n}\n" for key, n in corrected.items())
    else:
        text = json.dumps(corrected, indent=1) + "\n"
    if output:
        write_atomically(output, text)
    else:
        sys.stdout.write(text)
