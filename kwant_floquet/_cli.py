"""The command line: the Floquet sum rule of a p-wave wire under a square wave."""

import argparse
import csv
import dataclasses
import math
import re
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from . import Square, conductance, lift, models, summed_conductance
from ._checks import Array
from .plotting import plot_conductance

_PROGRAM = "kwant-floquet"
# Length and Ω of the drives with a 0 Majorana, with both, and with a π Majorana.
_DRIVES = ((40, 2.96), (70, 3.92), (40, 6.0))
_MOST_POINTS = 10**7


@dataclasses.dataclass(frozen=True)
class _Curves:
    length: int
    omega: float
    bias: Array
    sigma: Array
    summed: Array


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{_PROGRAM}: error: {' '.join(message.split())}\n")


def _number(text: str) -> float:
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a finite number, such as 2.5")


def _join_negative_values(words: Sequence[str]) -> list[str]:
    """Write "--flag -1e-2" with "=", or argparse takes the value for a flag."""
    joined: list[str] = []
    for word in words:
        if (
            joined
            and re.fullmatch(r"--[a-z-]+", joined[-1])
            and re.match(r"-[\d.]", word)
        ):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def _parser() -> _Parser:
    parser = _Parser(
        prog=_PROGRAM,
        allow_abbrev=False,
        description="Compute the conductance of a p-wave wire whose chemical potential "
        "is a square wave, and its sum over sidebands, which is 2 e^2/h at a Floquet "
        "Majorana. Without --omega, three drives are shown.",
    )
    options: dict[str, list[tuple[str, Any, Any, str]]] = {
        "wire": [
            (
                "--length",
                int,
                None,
                "number of sites (default: 40, and 70 for the second drive)",
            ),
            ("--hopping", _number, 1.0, "hopping w, in the unit of all energies"),
            ("--delta", _number, 1.5, "pairing"),
        ],
        "drive": [
            ("--omega", _number, None, "angular frequency (default: 2.96, 3.92 and 6)"),
            ("--mu-first", _number, 2.1, "chemical potential in the first step"),
            ("--mu-second", _number, 4.8, "chemical potential in the second step"),
            ("--duty", _number, 0.5, "share of the period in the first step"),
        ],
        "contacts": [
            ("--leads", int, 2, "number of leads, 1 or 2"),
            (
                "--coupling",
                _number,
                None,
                "rate of the wide-band leads (default: 2 pi/25)",
            ),
            ("--lead-hopping", _number, None, "use chains with this hopping as leads"),
            (
                "--contact",
                _number,
                None,
                "hopping from such a chain to the wire (default: 1)",
            ),
            ("--temperature", _number, 0.0, "temperature of the leads"),
        ],
        "curves": [
            ("--bias-min", _number, -2.0, "lowest bias, in units of omega"),
            ("--bias-max", _number, 2.0, "highest bias, in units of omega"),
            ("--points", int, 4001, "number of biases"),
            ("--tol", _number, 1e-3, "absolute error allowed, in e^2/h"),
            ("--plot", Path, Path("sum_rule.png"), "where to save the plot"),
            ("--csv", Path, None, "where to write the curves"),
        ],
    }
    for title, flags in options.items():
        group = parser.add_argument_group(title)
        for flag, kind, default, text in flags:
            suffix = "" if default is None else " (default: %(default)s)"
            group.add_argument(flag, type=kind, default=default, help=text + suffix)
    return parser


def _check(args: argparse.Namespace) -> None:
    """Refuse now what would otherwise be ignored, or fail after the work is done."""
    from matplotlib.backend_bases import FigureCanvasBase

    if args.leads not in (1, 2):
        raise ValueError(f"--leads must be 1 or 2, not {args.leads}.")
    if not 2 <= args.points <= _MOST_POINTS:
        raise ValueError(
            f"--points must be from 2 to {_MOST_POINTS}, not {args.points}."
        )
    if args.bias_min >= args.bias_max:
        raise ValueError("--bias-min must be below --bias-max.")
    if args.lead_hopping is None and args.contact is not None:
        raise ValueError(
            "--contact is for chain leads: add --lead-hopping, or use --coupling."
        )
    if args.lead_hopping is not None and args.coupling is not None:
        raise ValueError(
            "--coupling is for wide-band leads: with --lead-hopping, use --contact."
        )
    for flag, path in (("--plot", args.plot), ("--csv", args.csv)):
        if path is not None and (path.is_dir() or not path.parent.is_dir()):
            raise ValueError(
                f"{flag} must name a file in a folder that exists, not {path}."
            )
    if args.plot.suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise ValueError(f"--plot must end in .png, .pdf or .svg, unlike {args.plot}.")
    if args.csv is not None and args.csv.resolve() == args.plot.resolve():
        raise ValueError("--csv and --plot name the same file: choose two.")


def _compute(args: argparse.Namespace) -> list[_Curves]:
    names = "delta", "hopping", "leads", "coupling", "lead_hopping", "contact"
    wire = {
        name: getattr(args, name) for name in names if getattr(args, name) is not None
    }
    drive = {"mu": Square(args.mu_first, args.mu_second, args.duty)}
    options = {"tol": args.tol, "temperature": args.temperature}
    results: list[_Curves] = []
    for usual_length, omega in _DRIVES if args.omega is None else [(40, args.omega)]:
        length = usual_length if args.length is None else args.length
        driven = lift(models.wire(length, **wire).finalized(), omega, drive)
        peaks = [
            summed_conductance(driven, [0, omega / 2], solver=solver, **options)
            for solver in ("kwant", "modes")
        ]
        if not results:
            print("Summed conductance in e^2/h, from both solvers")
            print(f"{'':13}{'V = 0':^18}{'V = omega/2':^18}")
            print(f"{'L':>5}{'omega':>7}" + f"{'kwant':>9}{'modes':>9}" * 2)
        row = "".join(f"{value:9.4f}" for value in np.transpose(peaks).ravel())
        print(f"{length:5d}{omega:7g}{row}", flush=True)
        bias = omega * np.linspace(args.bias_min, args.bias_max, args.points)
        sigma, summed = (
            f(driven, bias, **options) for f in (conductance, summed_conductance)
        )
        results.append(_Curves(length, omega, bias, sigma, summed))
    return results


def _write_csv(path: Path, results: list[_Curves]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(
            ["length", "omega", "bias", "conductance", "summed_conductance"]
        )
        for curves in results:
            rows = np.c_[curves.bias, curves.sigma, curves.summed].tolist()
            writer.writerows([curves.length, curves.omega, *row] for row in rows)


def _save_plot(path: Path, results: list[_Curves]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(1 + 3.4 * len(results), 5), layout="constrained")
    columns = figure.subplots(2, len(results), sharey="row", squeeze=False).T
    for (top, bottom), curves in zip(columns, results, strict=True):
        plot_conductance(curves.bias, curves.sigma, omega=curves.omega, ax=top)
        plot_conductance(
            curves.bias,
            curves.summed,
            omega=curves.omega,
            summed=True,
            ax=bottom,
            color="C3",
        )
        top.set_title(rf"$L = {curves.length}$, $\Omega = {curves.omega:g}$")
        # The sum is periodic, so a little more than one zone shows all of it.
        if (
            curves.bias[0]
            < -0.65 * curves.omega
            < 0.65 * curves.omega
            < curves.bias[-1]
        ):
            bottom.set_xlim(-0.65, 0.65)
    figure.savefig(path, dpi=150)


def main(argv: Sequence[str] | None = None) -> int:
    parser = _parser()
    args = parser.parse_args(
        _join_negative_values(sys.argv[1:] if argv is None else argv)
    )
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: print(
            f"{_PROGRAM}: warning: {message}", file=sys.stderr
        )
        try:
            _check(args)
            results = _compute(args)
            if args.csv is not None:
                _write_csv(args.csv, results)
                print(f"Wrote the curves to {args.csv}")
            _save_plot(args.plot, results)
            print(f"Saved the plot to {args.plot}")
        except (ValueError, TypeError, OSError, RuntimeError, MemoryError) as error:
            parser.error(str(error) or type(error).__name__)
        except KeyboardInterrupt:
            return 130
    return 0
