"""``sleepbold-tools locate``."""

import argparse
from pathlib import Path

from sleepbold.bidsapp.commands.tools.arguments import between, check_output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare what `locate` takes."""
    parser.add_argument(
        "electrodes", type=Path, help="a table of name, x, y and z, in the image's space"
    )
    parser.add_argument(
        "labels", type=Path, help="a label image, such as FreeSurfer's aparc+aseg.mgz"
    )
    parser.add_argument("output", type=Path, help="the .tsv to write")
    parser.add_argument(
        "--names",
        type=Path,
        metavar="FILE",
        help="index and name of the labels (default: the image's .tsv, or FreeSurfer's)",
    )
    parser.add_argument(
        "--units",
        choices=("mm", "cm", "m"),
        help="of the coordinates (default: by coordsystem.json, or mm)",
    )
    parser.add_argument(
        "--step",
        type=between(0.1, 10),
        default=1.0,
        metavar="MM",
        help="by which the sphere grows (1)",
    )
    parser.add_argument(
        "--limit", type=between(0, 30), default=10.0, metavar="MM", help="its largest radius (10)"
    )


def locate(args: argparse.Namespace) -> int:
    """Name the region of each electrode, and the grey matter nearest to it."""
    from sleepbold.bidsapp.commands.tools.electrodes import locate_electrodes
    from sleepbold.tables import write_tsv

    check_output(args.output, ".tsv", [args.electrodes, args.names or args.electrodes])
    table = locate_electrodes(
        args.electrodes, args.labels, args.names, args.units, args.step, args.limit
    )
    write_tsv(args.output, table)
    print(
        f"Wrote {args.output}: {table['nearest'].notna().sum()} of {len(table)} electrodes lie "
        "near grey matter."
    )
    return 0
