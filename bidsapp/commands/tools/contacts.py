"""``sleepbold-tools contacts``."""

import argparse
from pathlib import Path

from sleepbold.bidsapp.commands.tools.arguments import check_output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare what `contacts` takes."""
    parser.add_argument("ct", type=Path, help="a CT of the whole head with its electrodes (NIfTI)")
    parser.add_argument("t1w", type=Path, help="a T1w of the same head, best with its skull")
    parser.add_argument(
        "output", type=Path, help="the .tsv to write; its coordsystem.json and a .png go beside it"
    )


def contacts(args: argparse.Namespace) -> int:
    """Find the contacts of depth electrodes in a CT, in the millimetres of a T1w."""
    import nibabel as nib
    import numpy as np

    from sleepbold.bidsapp.commands.tools.electrodes import coordsystem_of, describe_contacts
    from sleepbold.contacts.find import find_contacts
    from sleepbold.errors import about
    from sleepbold.files import replacing, write_json
    from sleepbold.fmri.images import load_image, reading
    from sleepbold.tables import write_tsv
    from sleepbold.viz.contacts import plot_contacts
    from sleepbold.viz.style import save

    described, picture = coordsystem_of(args.output), args.output.with_suffix(".png")
    check_output(args.output, ".tsv", [args.ct, args.t1w], [described, picture])

    def read(path: Path) -> nib.Nifti1Image:
        image = load_image(path, 3)
        with reading(path):
            return nib.Nifti1Image(np.asarray(image.dataobj, dtype=np.float32), image.affine)

    ct, t1w = read(args.ct), read(args.t1w)
    with about(f"{args.ct} and {args.t1w}"):
        found = find_contacts(ct, t1w)
    with replacing(picture) as draft:
        save(plot_contacts(ct, t1w, found), draft)
    write_json(described, describe_contacts(found.fit, args.ct, args.t1w))
    write_tsv(args.output, found.table)
    counts = found.table.groupby("group", sort=False).size()
    shafts = ", ".join(f"{group} {count}" for group, count in counts.items())
    print(
        f"Wrote {args.output}: {len(found.table)} contacts on {len(counts)} shafts"
        f"{f' ({shafts})' if shafts else ''}. Check them in {picture}."
    )
    return 0
